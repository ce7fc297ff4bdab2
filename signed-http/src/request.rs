//! What a signature or a MAC covers.

use jiff::Timestamp;
use tessera_delegation::Sexp;
use tessera_keyring::Fingerprint;

/// The parts of a request that its proof covers. Other headers are not covered.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    /// `GET`, `POST` and so on.
    pub method: &'a str,
    /// The path and query, exactly as sent.
    pub target: &'a str,
    /// The `Content-Type` header, or nothing.
    pub content_type: &'a [u8],
    /// The whole body.
    pub body: &'a [u8],
}

impl Request<'_> {
    /// The hash that a signed request's proof ends at. It covers the key that the MAC key is sent to.
    pub(crate) fn hash(
        &self,
        origin: &str,
        time: Timestamp,
        nonce: &[u8],
        exchange: Option<&[u8; 32]>,
    ) -> Fingerprint {
        Fingerprint::of(&self.describe(origin, time, nonce, exchange.map_or(&[], |key| key)))
    }

    /// What a MAC is computed over. The count is the nonce.
    pub(crate) fn mac_input(&self, origin: &str, time: Timestamp, count: u64) -> Vec<u8> {
        self.describe(origin, time, &count.to_be_bytes(), &[])
    }

    fn describe(&self, origin: &str, time: Timestamp, nonce: &[u8], exchange: &[u8]) -> Vec<u8> {
        let (body, time) = (
            Fingerprint::of(self.body),
            time.as_millisecond().to_string(),
        );
        let parts: [&[u8]; 9] = [
            b"1",
            self.method.as_bytes(),
            origin.as_bytes(),
            self.target.as_bytes(),
            self.content_type,
            body.as_bytes(),
            time.as_bytes(),
            nonce,
            exchange,
        ];
        Sexp::form("tessera-request", parts.map(Sexp::atom)).canonical()
    }
}
