//! SHA-256 fingerprints, as people type and read them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Digest, Error};

/// A SHA-256 digest that identifies a certificate, a key or a partner's metadata.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Fingerprint([u8; 32]);

impl Fingerprint {
    /// The fingerprint of `bytes`.
    pub fn of(bytes: &[u8]) -> Self {
        let mut digest = [0; 32];
        digest.copy_from_slice(Digest::Sha256.hash(bytes).as_ref());
        Self(digest)
    }

    /// A fingerprint computed earlier.
    pub fn from_bytes(digest: [u8; 32]) -> Self {
        Self(digest)
    }

    /// The digest.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// Sixteen groups of four upper-case digits, to read aloud.
    pub fn grouped(&self) -> String {
        self.0
            .chunks(2)
            .map(hex::encode_upper)
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// The first sixteen digits: enough to name a certificate, never to trust one.
    pub fn short(&self) -> String {
        hex::encode(&self.0[..8])
    }
}

/// Takes either case, with colons, spaces or dashes, and with OpenSSL's `SHA256 Fingerprint=`.
impl FromStr for Fingerprint {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut digest = [0; 32];
        // Our own spelling, which is read from the store at every request.
        if hex::decode_to_slice(text.trim_start_matches("sha256:"), &mut digest).is_ok() {
            return Ok(Self(digest));
        }
        let lower = text
            .rsplit('=')
            .next()
            .unwrap_or(text)
            .trim()
            .to_ascii_lowercase();
        // The certificate dialog of Windows puts a left-to-right mark before what it copies.
        let digits = lower.trim_start_matches("sha256:").replace(
            |c: char| c.is_whitespace() || matches!(c, ':' | '-' | '\u{200e}'),
            "",
        );
        hex::decode_to_slice(&digits, &mut digest).map_err(|_| {
            let why = match digits.chars().find(|c| !c.is_ascii_hexdigit()) {
                Some(c) => format!("{c:?} is not a hexadecimal digit"),
                None if digits.len() == 40 => {
                    "40 digits make a SHA-1 fingerprint; ask for the SHA-256 one".to_owned()
                }
                None => format!("it has {} digits, and SHA-256 has 64", digits.len()),
            };
            Error::invalid("fingerprint", text, why)
        })?;
        Ok(Self(digest))
    }
}

impl TryFrom<String> for Fingerprint {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<Fingerprint> for String {
    fn from(fingerprint: Fingerprint) -> Self {
        fingerprint.to_string()
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut digits = [0; 64];
        hex::encode_to_slice(self.0, &mut digits).map_err(|_| fmt::Error)?;
        f.write_str(str::from_utf8(&digits).map_err(|_| fmt::Error)?)
    }
}

impl fmt::Debug for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_every_common_spelling() {
        let fingerprint = Fingerprint::of(b"abc");
        assert_eq!(fingerprint.short(), "ba7816bf8f01cfea");
        let colons = fingerprint.0.map(|byte| format!("{byte:02X}")).join(":");
        for text in [
            fingerprint.to_string(),
            fingerprint.grouped(),
            format!("sha256 Fingerprint={colons}\n"),
            colons,
        ] {
            assert_eq!(text.parse::<Fingerprint>().unwrap(), fingerprint);
        }
    }

    #[test]
    fn a_prefix_or_a_sha1_fingerprint_is_not_enough() {
        assert!(
            "ba7816bf"
                .parse::<Fingerprint>()
                .unwrap_err()
                .to_string()
                .contains("8 digits")
        );
        assert!(
            "ab".repeat(20)
                .parse::<Fingerprint>()
                .unwrap_err()
                .to_string()
                .contains("SHA-1")
        );
    }
}
