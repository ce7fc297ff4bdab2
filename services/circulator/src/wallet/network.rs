//! The wallet's HTTP client.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use serde::de::DeserializeOwned;
use tessera_web::Roots;
use ureq::Agent;
use ureq::http::{self, Method, Response};

use super::{Request, WalletError};

const TIMEOUT: Duration = Duration::from_secs(60);
const MAX_REPLY: u64 = 64 << 20;

/// Plain HTTP is only ever loopback, and needs neither a proxy nor the system's roots.
#[derive(Clone, Debug, Default)]
pub(super) struct Network {
    plain: Arc<OnceLock<Agent>>,
    secure: Arc<OnceLock<Agent>>,
}

pub(super) type Reply = Response<Vec<u8>>;

impl Network {
    /// Follows no redirect: a payment is good at one URL only.
    pub(super) fn send(&self, request: &Request) -> Result<Reply, WalletError> {
        let secure = request.url.is_https();
        let agent = if secure { &self.secure } else { &self.plain }.get_or_init(|| agent(secure));
        let exchange = || -> Result<Reply, ureq::Error> {
            let head = http::Request::builder()
                .method(&request.method)
                .uri(request.url.url().as_str());
            let head = request
                .headers
                .iter()
                .fold(head, |head, (name, value)| head.header(name, value));
            let takes_body = [Method::POST, Method::PUT, Method::PATCH].contains(&request.method);
            let response = if takes_body || !request.body.is_empty() {
                agent.run(head.body(&request.body[..])?)?
            } else {
                agent.run(head.body(())?)?
            };
            let (head, mut body) = response.into_parts();
            Ok(Response::from_parts(
                head,
                body.with_config().limit(MAX_REPLY).read_to_vec()?,
            ))
        };
        exchange().map_err(|error| WalletError::Unreachable {
            url: request.url.origin(),
            cause: error.to_string(),
        })
    }
}

pub(super) fn json<T: DeserializeOwned>(reply: &Reply) -> Option<T> {
    serde_json::from_slice(reply.body()).ok()
}

fn agent(secure: bool) -> Agent {
    let config = Agent::config_builder()
        .user_agent(concat!("tessera-wallet/", env!("CARGO_PKG_VERSION")))
        .http_status_as_error(false)
        .max_redirects(0)
        .timeout_global(Some(TIMEOUT));
    if !secure {
        return config.proxy(None).build().into();
    }
    config.tls_config(Roots::system().into_tls()).build().into()
}
