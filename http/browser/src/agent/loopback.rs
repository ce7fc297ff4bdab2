use std::net::Ipv4Addr;
use std::time::Duration;

use tessera_web::client;
use ureq::http;
use url::{Host, Position, Url};

use super::{Error, Page};
use crate::Request;

const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_BYTES: usize = 10 << 20;

pub(super) fn exchange(url: &Url, request: Request) -> Result<Page, Error> {
    let address = address(url).ok_or_else(|| Error::OutOfBounds(url.to_string()))?;
    send(url, &address, &request).map_err(|cause| Error::Transport {
        url: url.to_string(),
        cause: cause.to_string(),
    })
}

/// Browsers resolve `*.localhost` themselves (RFC 6761 §6.3); system resolvers may not.
fn address(url: &Url) -> Option<String> {
    let host = match url.host()? {
        Host::Domain(name) if name == "localhost" || name.ends_with(".localhost") => {
            Host::<&str>::Ipv4(Ipv4Addr::LOCALHOST)
        }
        Host::Ipv4(ip) if ip.is_loopback() => Host::Ipv4(ip),
        Host::Ipv6(ip) if ip.is_loopback() => Host::Ipv6(ip),
        _ => return None,
    };
    (url.scheme() == "http").then(|| format!("{host}:{}", url.port().unwrap_or(80)))
}

fn send(url: &Url, address: &str, request: &Request) -> Result<Page, ureq::Error> {
    let head = http::Request::builder()
        .method(request.method())
        .uri(format!("http://{address}{}", request.target()))
        .header("host", &url[Position::BeforeHost..Position::AfterPort]);
    let head = request
        .headers()
        .fold(head, |head, (name, value)| head.header(name, value));
    let response = client::send(
        &client::config(TIMEOUT).build().into(),
        head,
        request.body(),
        MAX_BYTES,
    )?;
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Ok(Page {
        url: url.clone(),
        status: response.status().as_u16(),
        headers: response
            .headers()
            .iter()
            .map(|(name, value)| (name.to_string(), text(value.as_bytes())))
            .collect(),
        body: text(response.body()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_http_on_loopback_has_an_address() {
        let of = |url| address(&Url::parse(url).unwrap());
        assert_eq!(of("http://bank.localhost:81/").unwrap(), "127.0.0.1:81");
        assert_eq!(of("http://[::1]/").unwrap(), "[::1]:80");
        assert_eq!(of("http://localhost.example/"), None);
        assert_eq!(of("http://192.0.2.1/"), None);
        assert_eq!(of("https://localhost/"), None);
    }
}
