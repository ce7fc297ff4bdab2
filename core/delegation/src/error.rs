//! Why input is not a tag, a principal or a proof.

use std::path::PathBuf;

use crate::{Principal, limits};

/// Input that cannot be read, or a proof that cannot be made or does not hold together.
///
/// A sound proof of the wrong thing gives a [`Denial`](crate::Denial) instead.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its fields are")]
pub enum Error {
    #[error("the input is too large: the limit is {limit} bytes")]
    TooLarge { limit: usize },
    #[error("{what} nest too deep: the limit is {limit}")]
    TooDeep { what: &'static str, limit: usize },
    #[error("too many {what}: the limit is {limit}")]
    TooMany { what: &'static str, limit: usize },
    #[error(
        "the tags are too complex: their intersection takes more than {} steps",
        limits::TAG_STEPS
    )]
    TagsExplode,
    #[error("malformed S-expression at byte {offset}: {problem}")]
    Syntax {
        offset: usize,
        problem: &'static str,
    },
    #[error("malformed: expected {expected}, found {found}")]
    Unexpected {
        expected: &'static str,
        found: String,
    },
    #[error("format version {found} is not supported; this release reads version 1")]
    Version { found: String },
    #[error("the chain is broken: one link grants to {subject}, but the next comes from {issuer}")]
    BrokenChain {
        subject: Principal,
        issuer: Principal,
    },
    #[error("the grant from {issuer} to {holder} forbids further delegation")]
    NotDelegable {
        issuer: Principal,
        holder: Principal,
    },
    #[error("the {rule} rule does not apply: {problem}")]
    Inapplicable {
        rule: &'static str,
        problem: &'static str,
    },
    #[error("{issuer} is not a principal that the signing key controls")]
    NotSigner { issuer: Principal },
    #[error("{principal} is not pinned for partner `{partner}`")]
    NotPinned {
        principal: Principal,
        partner: String,
    },
    #[error("the signature on {what} is wrong")]
    BadSignature { what: String },
    #[error("the key that signs {what} is unfit: {problem}")]
    UnfitKey { what: String, problem: String },
    #[error("cannot sign: {0}")]
    Signing(#[source] Box<tessera_keyring::Error>),
    #[error("{}: {problem}", path.display())]
    File { path: PathBuf, problem: String },
}

impl Error {
    /// A stable code for logs and scripts.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::TooLarge { .. }
            | Self::TooDeep { .. }
            | Self::TooMany { .. }
            | Self::TagsExplode => "too_large",
            Self::Syntax { .. } | Self::Unexpected { .. } | Self::Version { .. } => "malformed",
            Self::BrokenChain { .. } | Self::Inapplicable { .. } | Self::NotSigner { .. } => {
                "invalid_step"
            }
            Self::NotDelegable { .. } => "not_delegable",
            Self::NotPinned { .. } => "unknown_issuer",
            Self::BadSignature { .. } => "bad_signature",
            Self::UnfitKey { .. } => "policy",
            Self::Signing(_) | Self::File { .. } => "unavailable",
        }
    }
}
