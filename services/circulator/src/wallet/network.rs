//! The wallet's HTTP client.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use serde::de::DeserializeOwned;
use tessera_web::client;
use ureq::Agent;
use ureq::http::{self, Response};

use super::{Request, WalletError};

const TIMEOUT: Duration = Duration::from_secs(60);
const MAX_REPLY: usize = 64 << 20;
const USER_AGENT: &str = concat!("tessera-wallet/", env!("CARGO_PKG_VERSION"));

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
        let agent = if secure { &self.secure } else { &self.plain }.get_or_init(|| {
            client::for_site(client::config(TIMEOUT).user_agent(USER_AGENT), secure)
        });
        let head = http::Request::builder()
            .method(&request.method)
            .uri(request.url.url().as_str());
        let head = request
            .headers
            .iter()
            .fold(head, |head, (name, value)| head.header(name, value));
        client::send(agent, head, &request.body, MAX_REPLY).map_err(|error| {
            WalletError::Unreachable {
                url: request.url.origin(),
                cause: error.to_string(),
            }
        })
    }
}

pub(super) fn json<T: DeserializeOwned>(reply: &Reply) -> Option<T> {
    serde_json::from_slice(reply.body()).ok()
}
