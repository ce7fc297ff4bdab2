//! The `Authorization` header.

use std::fmt;

use base64::prelude::*;
use jiff::Timestamp;
use tessera_keyring::Fingerprint;

use crate::Refusal;
use crate::parameters::{Parameters, VERSION, after_scheme, encode};

/// Proofs and revalidations are in the transport encoding.
pub(crate) enum Credentials<'a> {
    Signed(Signed<'a>),
    Mac(Maced),
    Channel {
        proof: &'a str,
        quoting: Option<&'a str>,
    },
}

pub(crate) struct Signed<'a> {
    pub(crate) time: Timestamp,
    pub(crate) nonce: [u8; 16],
    /// The X25519 key that a MAC key may be encrypted to.
    pub(crate) exchange: Option<[u8; 32]>,
    pub(crate) proof: &'a str,
    /// Separated by spaces.
    pub(crate) revalidations: &'a str,
}

pub(crate) struct Maced {
    pub(crate) key: Fingerprint,
    pub(crate) time: Timestamp,
    pub(crate) count: u64,
    pub(crate) mac: [u8; 32],
}

impl<'a> Credentials<'a> {
    /// Another scheme's credentials count as none.
    pub(crate) fn parse(value: Option<&'a str>) -> Result<Self, Refusal> {
        let of = |scheme| after_scheme(value?, scheme).map(Parameters::parse);
        let time = |parameters: &Parameters<'_>| {
            Timestamp::from_millisecond(parameters.number("time")?)
                .map_err(|_| Refusal::Malformed("time"))
        };
        if let Some(given) = of("Tessera-MAC").transpose()? {
            let key = Fingerprint::from_bytes(given.bytes("key")?);
            Ok(Self::Mac(Maced {
                key,
                time: time(&given)?,
                count: given.number("count")?,
                mac: given.bytes("mac")?,
            }))
        } else if let Some(given) = of("Tessera").transpose()? {
            Ok(Self::Signed(Signed {
                time: time(&given)?,
                nonce: given.bytes("nonce")?,
                exchange: given
                    .get("exchange")
                    .map(|_| given.bytes("exchange"))
                    .transpose()?,
                proof: given.text("proof")?,
                revalidations: given.get("revalidations").unwrap_or_default(),
            }))
        } else if let Some(given) = of("Tessera-Channel").transpose()? {
            Ok(Self::Channel {
                proof: given.text("proof")?,
                quoting: given.get("quoting"),
            })
        } else {
            Err(Refusal::NoCredentials)
        }
    }
}

impl Maced {
    /// Written into one buffer, since this goes with every request.
    pub(crate) fn header(&self) -> String {
        let mut header = String::with_capacity(200);
        let (mut time, mut count) = (itoa::Buffer::new(), itoa::Buffer::new());
        let (time, count) = (
            time.format(self.time.as_millisecond()),
            count.format(self.count),
        );
        header.extend([
            "Tessera-MAC ",
            VERSION,
            ", time=\"",
            time,
            "\", count=\"",
            count,
            "\"",
        ]);
        for (start, bytes) in [(", key=\"", self.key.as_bytes()), (", mac=\"", &self.mac)] {
            let mut text = [0; 44];
            let _ = BASE64_STANDARD.encode_slice(bytes, &mut text);
            header.extend([start, std::str::from_utf8(&text).unwrap_or_default(), "\""]);
        }
        header
    }
}

impl fmt::Display for Credentials<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let optional = |name: &str, value: Option<&str>| {
            value.map_or(String::new(), |value| format!(", {name}=\"{value}\""))
        };
        match self {
            Self::Signed(Signed {
                time,
                nonce,
                exchange,
                proof,
                revalidations,
            }) => {
                let (time, nonce) = (time.as_millisecond(), encode(nonce));
                let exchange = optional("exchange", exchange.map(encode).as_deref());
                let revalidations = optional(
                    "revalidations",
                    Some(*revalidations).filter(|text| !text.is_empty()),
                );
                write!(
                    out,
                    "Tessera {VERSION}, time=\"{time}\", nonce=\"{nonce}\"{exchange}, proof=\"{proof}\"{revalidations}"
                )
            }
            Self::Mac(maced) => out.write_str(&maced.header()),
            Self::Channel { proof, quoting } => {
                write!(
                    out,
                    "Tessera-Channel {VERSION}, proof=\"{proof}\"{}",
                    optional("quoting", *quoting)
                )
            }
        }
    }
}
