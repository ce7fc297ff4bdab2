//! What can go wrong, sorted by whose fault it is.

use jiff::Timestamp;
use tessera_keyring::Fingerprint;

/// A mistake in configuration or input, or a failed step of a protocol.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A value breaks a rule.
    #[error("{what} is not valid: {problem}")]
    #[non_exhaustive]
    Invalid {
        /// The value, or its kind.
        what: String,
        /// The rule.
        problem: String,
    },
    /// `tessera.toml` does not describe this quorum.
    #[error("there is no [quorums.{name}] in tessera.toml; known: {}", if known.is_empty() { "none".to_owned() } else { known.join(", ") })]
    #[non_exhaustive]
    UnknownQuorum {
        /// The name asked for.
        name: String,
        /// The names there are.
        known: Vec<String>,
    },
    /// A quorum is described, but its key is not pinned.
    #[error("no key is pinned for quorum `{0}`; pin it with `tessera quorum enlist`")]
    NotEnlisted(String),
    /// A quorum's certificate has been revoked.
    #[error("the certificate of quorum `{0}` is revoked")]
    Revoked(String),
    /// A share does not match the public values that came with it.
    #[error("the share of {0} does not belong to its key; the file is damaged")]
    DamagedShare(String),
    /// A signer was asked something that does not follow from what went before.
    #[error("out of turn: {0}")]
    OutOfTurn(&'static str),
    /// Key generation or a refresh failed because of what this authority sent.
    #[error("{authority} {problem}")]
    #[non_exhaustive]
    Misbehaved {
        /// The sender.
        authority: String,
        /// What it did.
        problem: &'static str,
    },
    /// The FROST library refused.
    #[error("FROST failed: {0}")]
    Frost(String),
    /// A key or certificate could not be used.
    #[error(transparent)]
    Keyring(#[from] tessera_keyring::Error),
}

impl Error {
    pub(crate) fn invalid(what: impl Into<String>, problem: impl ToString) -> Self {
        Self::Invalid {
            what: what.into(),
            problem: problem.to_string(),
        }
    }

    pub(crate) fn frost(error: frost_ed25519::Error) -> Self {
        Self::Frost(error.to_string())
    }
}

/// Why a sign-in certificate, or the proof that goes with it, admits nobody.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// It is from a quorum that is not in the policy.
    #[error("the certificate is from quorum {0}, which is not accepted here")]
    UnknownQuorum(Fingerprint),
    /// The quorum did not sign it.
    #[error("the quorum's signature does not verify")]
    BadSignature,
    /// Too few of the quorum's authorities can have checked this name.
    #[error("the name has parts for {parts} of the quorum's authorities, and {needed} are needed")]
    #[non_exhaustive]
    TooFewParts {
        /// How many it has.
        parts: usize,
        /// The threshold.
        needed: usize,
    },
    /// It has not started.
    #[error("the certificate starts at {start}, and it is {now}")]
    #[non_exhaustive]
    NotYetValid {
        /// Its start.
        start: Timestamp,
        /// The verifier's time.
        now: Timestamp,
    },
    /// It has ended.
    #[error("the certificate ended at {end}, and it is {now}")]
    #[non_exhaustive]
    Expired {
        /// Its end.
        end: Timestamp,
        /// The verifier's time.
        now: Timestamp,
    },
    /// The sender does not hold the certified key, or made its proof for someone else.
    #[error("the request is not signed by the certified key for this recipient")]
    NotHolder,
    /// The provider did not prove who it is.
    #[error("the provider's confirmation is not signed by its published key")]
    NotProvider,
}

impl Refusal {
    /// A stable word for logs and programs.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::UnknownQuorum(_) => "unknown_issuer",
            Self::BadSignature | Self::NotHolder | Self::NotProvider => "bad_signature",
            Self::TooFewParts { .. } => "policy",
            Self::NotYetValid { .. } => "not_yet_valid",
            Self::Expired { .. } => "expired",
        }
    }
}
