//! What lets an authority know a device again.

use std::str::FromStr;

use aws_lc_rs::hmac;
use data_encoding::BASE64URL_NOPAD;
use tessera_keyring::random;
use tessera_threshold::{Bytes, transcript};
use zeroize::Zeroizing;

use crate::Error;

const BYTES: usize = 32;

/// A secret that stays with one browser. Once a user has signed in with it, strangers' failures
/// no longer lock that user out of that browser. It signs nobody in.
///
/// A portal keeps it in a lasting cookie, and gives it to [`Proofs::device`](crate::Proofs::device).
#[derive(Clone, Debug)]
pub struct Device(Bytes);

impl Device {
    /// For a browser that has none yet.
    pub fn random() -> Self {
        Self(Bytes::new(random::<BYTES>()))
    }

    /// Text that can be a cookie's value, and that `parse` reads.
    pub fn to_cookie(&self) -> Zeroizing<String> {
        Zeroizing::new(BASE64URL_NOPAD.encode(&self.0))
    }

    /// What one authority is shown, from which it cannot work out what another is.
    pub(super) fn shown_to(&self, authority: &[u8]) -> Bytes {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.0);
        Bytes::new(hmac::sign(&key, &transcript("device", &[authority])).as_ref())
    }
}

impl FromStr for Device {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let bytes = BASE64URL_NOPAD.decode(text.as_bytes()).ok().map(Bytes::new);
        bytes
            .filter(|bytes| bytes.len() == BYTES)
            .map(Self)
            .ok_or_else(|| Error::setup("this is not a device's secret; make a new one"))
    }
}
