//! Reading a request's body, within a size and a time.

use std::pin::pin;
use std::time::Duration;

use futures_util::{Stream, StreamExt as _};

/// Why a body was not read.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BodyError<E> {
    /// It has more than so many bytes.
    #[error("the body is over {0} bytes")]
    TooLarge(usize),
    /// It did not arrive in time.
    #[error("the body took too long")]
    TooSlow,
    /// The stream failed.
    #[error("{0}")]
    Broken(E),
}

impl<E> BodyError<E> {
    /// The HTTP status that says so.
    pub fn status(&self) -> u16 {
        match self {
            Self::TooLarge(_) => 413,
            Self::TooSlow => 408,
            Self::Broken(_) => 400,
        }
    }
}

/// Reads all of `body`, giving up as soon as it passes `max_bytes` or `time`.
pub async fn read_body<E>(
    body: impl Stream<Item = Result<impl AsRef<[u8]>, E>>,
    max_bytes: usize,
    time: Duration,
) -> Result<Vec<u8>, BodyError<E>> {
    let read = async {
        let (mut body, mut bytes) = (pin!(body), Vec::new());
        while let Some(chunk) = body.next().await {
            let chunk = chunk.map_err(BodyError::Broken)?;
            if bytes.len() + chunk.as_ref().len() > max_bytes {
                return Err(BodyError::TooLarge(max_bytes));
            }
            bytes.extend_from_slice(chunk.as_ref());
        }
        Ok(bytes)
    };
    let read = tokio::time::timeout(time, read).await;
    read.map_err(|_| BodyError::TooSlow)?
}

#[cfg(test)]
mod tests {
    use futures_util::stream;

    use super::*;

    #[tokio::test]
    async fn a_body_is_read_up_to_its_size_and_time_and_no_further() {
        let time = Duration::from_millis(10);
        let body = || stream::iter([Ok::<_, &str>("ab"), Ok("cd")]);
        assert_eq!(read_body(body(), 4, time).await.unwrap(), b"abcd");
        let endless = || body().chain(stream::pending());
        let too_large = read_body(endless(), 3, time).await;
        assert_eq!(too_large, Err(BodyError::TooLarge(3)));
        assert_eq!(read_body(endless(), 4, time).await, Err(BodyError::TooSlow));
        let cut = read_body(body().chain(stream::iter([Err("cut")])), 4, time).await;
        assert_eq!(cut, Err(BodyError::Broken("cut")));
    }
}
