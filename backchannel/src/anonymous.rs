//! Pinned TLS for callers whom nobody has pinned, such as a person signing in at an authority.
//!
//! The server shows the directory's TLS certificate and asks for none. The client accepts exactly
//! the certificates that it was given. What they exchange, and who the caller is, is their affair.

use std::io;
use std::net::{IpAddr, TcpListener};
use std::time::Duration;

use actix_web::http::{Method, StatusCode};
use actix_web::rt::time::timeout;
use actix_web::{HttpRequest, HttpResponse, web};
use rustls::CertificateError;
use tessera_keyring::{Endpoint, Fingerprint, Keyring};
use tessera_web::Seats;
use ureq::Agent;
use ureq::unversioned::transport::{Connector, TcpConnector};

use crate::resolver::RecentAnswer;
use crate::tls::client::{PinnedConnector, Unpinned};
use crate::{Running, SetupError, tls};

const CONTENT_TYPE: &str = "application/json";
const BODY_TIMEOUT: Duration = Duration::from_secs(5);
const MOST_AT_ONCE: usize = 256;

/// Serves JSON posted to `path`, below any prefix. `answer` gets the caller's address and at most
/// `max_bytes` of body, and may block.
pub fn serve(
    keyring: Keyring,
    listener: TcpListener,
    path: &'static str,
    max_bytes: usize,
    answer: impl Fn(IpAddr, &[u8]) -> Vec<u8> + Send + Sync + 'static,
) -> Result<Running, SetupError> {
    let tls = tls::server::anonymous_config(&keyring).map_err(io::Error::other)?;
    let door = web::Data::new(Door {
        path,
        max_bytes,
        answer: Box::new(answer),
        seats: Seats::default(),
    });
    Running::listen(listener, tls, move |config| {
        config
            .app_data(door.clone())
            .default_service(web::to(respond));
    })
}

type Answer = dyn Fn(IpAddr, &[u8]) -> Vec<u8> + Send + Sync;

struct Door {
    path: &'static str,
    max_bytes: usize,
    answer: Box<Answer>,
    seats: Seats,
}

async fn respond(
    request: HttpRequest,
    payload: web::Payload,
    door: web::Data<Door>,
) -> HttpResponse {
    let answer = async {
        let wanted = request.method() == Method::POST && request.path().ends_with(door.path);
        let caller = request
            .peer_addr()
            .filter(|_| wanted)
            .ok_or(StatusCode::NOT_FOUND)?
            .ip();
        let body = timeout(BODY_TIMEOUT, payload.to_bytes_limited(door.max_bytes)).await;
        let body = body
            .map_err(|_| StatusCode::REQUEST_TIMEOUT)?
            .map_err(|_| StatusCode::PAYLOAD_TOO_LARGE)?;
        let body = body.map_err(|_| StatusCode::BAD_REQUEST)?;
        let seat = door
            .seats
            .take(MOST_AT_ONCE)
            .ok_or(StatusCode::SERVICE_UNAVAILABLE)?;
        let answer = web::block(move || {
            let _seat = seat;
            (door.answer)(caller, &body)
        });
        answer.await.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
    };
    match answer.await {
        Ok(body) => HttpResponse::Ok().content_type(CONTENT_TYPE).body(body),
        Err(status) => HttpResponse::build(status).force_close().finish(),
    }
}

/// Calls one server. It follows no redirect, uses no proxy, and sends nothing before the pin is
/// checked.
#[derive(Clone, Debug)]
pub struct Client {
    agent: Agent,
    max_bytes: usize,
}

/// Why a call failed.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The server's certificate is not among the pins. Nothing was sent.
    #[error("its server showed certificate {0}, which is not the one trusted for it")]
    NotPinned(Fingerprint),
    /// The network or the server failed.
    #[error("{0}")]
    Failed(String),
}

impl Client {
    /// For a server with one of these certificates, whose replies have at most `max_bytes`.
    pub fn new(pins: &[Fingerprint], timeout: Duration, max_bytes: usize) -> Result<Self, Error> {
        let connector =
            PinnedConnector::new(pins, None).map_err(|error| Error::Failed(error.to_string()))?;
        let config = Agent::config_builder()
            .https_only(true)
            .max_redirects(0)
            .proxy(None)
            .user_agent("tessera");
        let config = config.timeout_global(Some(timeout)).build();
        Ok(Self {
            agent: Agent::with_parts(
                config,
                TcpConnector::default().chain(connector),
                RecentAnswer::default(),
            ),
            max_bytes,
        })
    }

    /// Posts JSON, and returns the reply.
    pub fn post(&self, url: &Endpoint, body: &[u8]) -> Result<Vec<u8>, Error> {
        let mut response = self
            .agent
            .post(url.url().as_str())
            .content_type(CONTENT_TYPE)
            .send(body)
            .map_err(explain)?;
        response
            .body_mut()
            .with_config()
            .limit(self.max_bytes as u64 + 1)
            .read_to_vec()
            .map_err(explain)
    }
}

fn explain(error: ureq::Error) -> Error {
    let ureq::Error::Io(error) = error else {
        return Error::Failed(error.to_string());
    };
    if let Some(rustls::Error::InvalidCertificate(CertificateError::Other(other))) =
        error.get_ref().and_then(|inner| inner.downcast_ref())
        && let Some(&Unpinned(seen)) = other.0.downcast_ref()
    {
        return Error::NotPinned(seen);
    }
    Error::Failed(error.to_string())
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use tessera_keyring::testing::TestSite;

    use super::*;

    #[test]
    fn only_a_pinned_server_hears_a_request_and_only_a_small_one() {
        static HEARD: AtomicUsize = AtomicUsize::new(0);
        let site = TestSite::new("bank");
        let echo = |_, body: &[u8]| {
            HEARD.fetch_add(1, Ordering::Relaxed);
            body.to_vec()
        };
        let server = serve(
            site.keyring(),
            TcpListener::bind("127.0.0.1:0").unwrap(),
            "/echo",
            8,
            echo,
        )
        .unwrap();
        let own = site
            .directory()
            .tls_server_key()
            .certificate()
            .fingerprint();
        let post = |pin, scheme: &str, body: &[u8]| {
            let url = Endpoint::parse(&format!("{scheme}://{}/echo", server.address())).unwrap();
            Client::new(&[pin], Duration::from_secs(30), 8)
                .unwrap()
                .post(&url, body)
        };
        assert!(
            matches!(post(Fingerprint::of(b"other"), "https", b"secret"), Err(Error::NotPinned(seen)) if seen == own)
        );
        assert!(
            post(own, "http", b"secret")
                .unwrap_err()
                .to_string()
                .contains("https")
        );
        assert!(
            post(own, "https", b"too large")
                .unwrap_err()
                .to_string()
                .contains("413")
        );
        assert_eq!(HEARD.load(Ordering::Relaxed), 0);
        assert_eq!(post(own, "https", b"12345678").unwrap(), b"12345678");
    }
}
