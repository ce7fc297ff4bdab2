//! A request to pay for.

use std::fmt;

use tessera_keyring::Endpoint;
use tessera_payword::Purchase;
use ureq::http::{HeaderMap, HeaderName, HeaderValue, Method};
use url::Position;

use super::WalletError;

/// An HTTP request. Two with the same method, URL and body are the same purchase.
#[derive(Clone)]
pub struct Request {
    pub(super) method: Method,
    pub(super) url: Endpoint,
    pub(super) headers: HeaderMap,
    pub(super) body: Vec<u8>,
}

impl Request {
    /// A request with no body. The URL must be `https`, or on loopback.
    pub fn new(method: &str, url: &str) -> Result<Self, WalletError> {
        let method = method
            .parse()
            .map_err(|_| WalletError::Request(format!("{method:?} is not a method")))?;
        Ok(Self {
            method,
            url: Endpoint::parse(url)?,
            headers: HeaderMap::new(),
            body: Vec::new(),
        })
    }

    /// A `GET`.
    pub fn get(url: &str) -> Result<Self, WalletError> {
        Self::new("GET", url)
    }

    /// Adds a header.
    pub fn with_header(mut self, name: &str, value: &str) -> Result<Self, WalletError> {
        let header = HeaderName::try_from(name)
            .ok()
            .zip(HeaderValue::try_from(value).ok());
        let (name, value) = header.ok_or_else(|| {
            WalletError::Request(format!(
                "the header {name:?} holds a character that HTTP does not allow"
            ))
        })?;
        self.headers.append(name, value);
        Ok(self)
    }

    /// Sets the body. A provider takes at most 1 MiB.
    #[must_use]
    pub fn with_body(self, body: impl Into<Vec<u8>>) -> Self {
        Self {
            body: body.into(),
            ..self
        }
    }

    pub(super) fn purchase(&self) -> Purchase {
        let target = &self.url.url()[Position::BeforePath..Position::AfterQuery];
        Purchase::new(self.method.as_str(), &self.url.origin(), target, &self.body)
    }
}

/// The method and the URL.
impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.method, self.url.url())
    }
}

/// Leaves out the headers and the body.
impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Request({self})")
    }
}
