//! Bounds what one partner can make a node hold: requests at once, bytes, and time.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use actix_web::http::header::CONTENT_LENGTH;
use actix_web::rt::time::timeout;
use actix_web::{HttpRequest, web};
use futures_util::StreamExt;

use tessera_keyring::settings::Duration;
use tessera_web::Seat;

use crate::{Fault, FaultCode};

/// Counts each partner's requests in progress.
#[derive(Default)]
pub(super) struct Seats(Mutex<HashMap<String, tessera_web::Seats>>);

impl Seats {
    pub(super) fn take(&self, caller: &str, limit: usize) -> Result<Seat, Fault> {
        let mut seats = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let seat = seats.entry(caller.to_owned()).or_default().take(limit);
        seat.ok_or_else(|| {
            let detail = format_args!("you may have {limit} requests in progress at once");
            Fault::new(FaultCode::RateLimited, detail)
        })
    }
}

/// Reads a request's body, giving up as soon as it is known to be too large or too slow.
pub(crate) async fn read_body(
    request: &HttpRequest,
    payload: &mut web::Payload,
    limit: usize,
    patience: Duration,
) -> Result<Vec<u8>, Fault> {
    let too_large = || {
        Fault::new(
            FaultCode::TooLarge,
            format_args!("a request may have at most {limit} bytes"),
        )
    };
    let declared = request
        .headers()
        .get(CONTENT_LENGTH)
        .and_then(|it| it.to_str().ok()?.parse::<u64>().ok());
    if declared.is_some_and(|declared| declared > limit as u64) {
        return Err(too_large());
    }
    let read = async {
        let mut body = Vec::new();
        while let Some(chunk) = payload.next().await {
            let chunk = chunk.map_err(|error| {
                Fault::malformed(format_args!("the HTTP body is broken: {error}"))
            })?;
            if body.len() + chunk.len() > limit {
                return Err(too_large());
            }
            body.extend_from_slice(&chunk);
        }
        Ok(body)
    };

    let too_slow = |_| {
        Fault::new(
            FaultCode::TooSlow,
            format_args!("the request's body took more than {patience}"),
        )
    };
    timeout(patience.get().unsigned_abs(), read)
        .await
        .map_err(too_slow)?
}
