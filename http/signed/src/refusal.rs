//! Why a request is not let in.

use jiff::Timestamp;
use tessera_delegation::{Denial, Error};
use tessera_keyring::Fingerprint;

pub(crate) const REVOKED: &str = "tessera-revoked";

/// A server's reason. The message holds nothing but what the caller sent or asked for, so it may be shown to the caller.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its fields are")]
pub enum Refusal {
    #[error("this resource needs a proof of authority")]
    NoCredentials,
    #[error(
        "the MAC key is unknown, has expired or does not cover this request; sign the request instead"
    )]
    SignAgain,
    #[error("the Authorization header has a missing or malformed {0}")]
    Malformed(&'static str),
    #[error("the Authorization header has version {found}, and this server reads version 1")]
    Version { found: u32 },
    #[error("the request is dated {sent} and it is now {now}; check the clocks")]
    Stale { sent: Timestamp, now: Timestamp },
    #[error("the proof is for another request: the method, URL, body, time or nonce differs")]
    AnotherRequest,
    #[error("the MAC is wrong")]
    BadMac,
    #[error("the request was already made once")]
    Replayed,
    #[error("this connection does not tell who is at its other end; sign the request instead")]
    NoChannel,
    #[error(transparent)]
    BadProof(#[from] Error),
    #[error(transparent)]
    Denied(#[from] Denial),
    /// The cause is logged.
    #[error("the server cannot check requests just now")]
    Unavailable,
}

impl Refusal {
    /// 401, which goes with a [`Challenge`](crate::Challenge); 403; or 503.
    pub fn status(&self) -> u16 {
        match self {
            Self::NoCredentials | Self::SignAgain => 401,
            Self::Unavailable => 503,
            _ => 403,
        }
    }

    /// The id of a revoked link. Sent as the `Tessera-Revoked` header, it lets the client try its other grants.
    pub(crate) fn revoked_link(&self) -> Option<Fingerprint> {
        match self {
            Self::Denied(denial) if denial.reason() == "revoked" => {
                denial.link().map(|link| link.id)
            }
            _ => None,
        }
    }

    /// What a log may say. The text of a denial or of a proof's error may name a customer, or quote
    /// a tag that does.
    pub fn for_log(&self) -> String {
        match self {
            Self::Denied(denial) => match denial.link() {
                Some(link) => format!("link {} falls short: {}", link.number, self.reason()),
                None => format!("the proof is denied: {}", self.reason()),
            },
            Self::BadProof(_) => format!("the proof is unsound: {}", self.reason()),
            _ => self.to_string(),
        }
    }

    /// A stable code for logs and scripts.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::NoCredentials | Self::SignAgain | Self::NoChannel => "proof_required",
            Self::Malformed(_) | Self::Version { .. } => "malformed",
            Self::Stale { .. } => "stale",
            Self::AnotherRequest => "wrong_subject",
            Self::BadMac => "bad_signature",
            Self::Replayed => "replayed",
            Self::BadProof(error) => error.reason(),
            Self::Denied(denial) => denial.reason(),
            Self::Unavailable => "unavailable",
        }
    }
}
