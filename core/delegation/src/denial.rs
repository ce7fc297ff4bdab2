//! Why a sound proof does not allow a request.

use std::fmt;

use jiff::Timestamp;

use crate::sexp::abridge;
use crate::{Link, Names, Principal, Tag};

/// The answer "no" to a [`Query`](crate::Query).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Denial {
    /// The proof starts from someone other than the resource's owner.
    WrongIssuer {
        /// Where it starts.
        found: Principal,
        /// Where it may start.
        required: Vec<Principal>,
    },
    /// The proof is someone else's.
    WrongSubject {
        /// Whom it is about.
        found: Principal,
        /// Who presented it.
        speaker: Principal,
    },
    /// The tag asked for is the empty set, which any proof would cover.
    NothingAsked,
    /// One step does not allow the request.
    FellShort {
        /// The first such link, or `None` for a narrowing rule.
        link: Option<Box<Link>>,
        /// What it lacks.
        shortfall: Box<Shortfall>,
    },
}

/// What is wrong with one link.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its fields are")]
pub enum Shortfall {
    #[error("grants {}, which does not cover {}", abridge(granted.to_string(), 200), abridge(wanted.to_string(), 200))]
    Tag { granted: Tag, wanted: Tag },
    #[error("has a tag too complex to compare with the request")]
    TagsExplode,
    #[error("expired at {ended}; it is now {now}")]
    Expired { ended: Timestamp, now: Timestamp },
    #[error("is not valid until {starts}; it is now {now}")]
    NotYetValid { starts: Timestamp, now: Timestamp },
    #[error("has been revoked")]
    Revoked,
    #[error("involves a key that has been revoked")]
    KeyRevoked,
    #[error("ended when a partner's key in it was unpinned")]
    Unpinned,
    #[error("needs a current revocation list from {from}")]
    NoCurrentList { from: Principal },
    #[error("needs a revalidation by {by} for this very request")]
    NotRevalidated { by: Principal },
}

impl Denial {
    /// A stable code for logs and scripts.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::WrongIssuer { .. } => "unknown_issuer",
            Self::WrongSubject { .. } => "wrong_subject",
            Self::NothingAsked => "not_covered",
            Self::FellShort { shortfall, .. } => match **shortfall {
                Shortfall::Tag { .. } => "not_covered",
                Shortfall::TagsExplode => "too_large",
                Shortfall::Expired { .. } => "expired",
                Shortfall::NotYetValid { .. } => "not_yet_valid",
                Shortfall::Revoked | Shortfall::KeyRevoked | Shortfall::Unpinned => "revoked",
                Shortfall::NoCurrentList { .. } | Shortfall::NotRevalidated { .. } => {
                    "needs_revalidation"
                }
            },
        }
    }

    /// The link that fell short, if one did.
    pub fn link(&self) -> Option<&Link> {
        match self {
            Self::FellShort { link, .. } => link.as_deref(),
            _ => None,
        }
    }

    /// One sentence, which calls principals by the given names.
    pub fn describe(&self, names: &Names) -> String {
        match self {
            Self::WrongIssuer { found, required } => {
                let required: Vec<_> = required
                    .iter()
                    .map(|issuer| names.describe(issuer))
                    .collect();
                format!(
                    "the proof starts from {}, not from {}",
                    names.describe(found),
                    required.join(" or ")
                )
            }
            Self::WrongSubject { found, speaker } => {
                format!(
                    "the proof is about {}, not about {}",
                    names.describe(found),
                    names.describe(speaker)
                )
            }
            Self::NothingAsked => "the tag asked for is empty".into(),
            Self::FellShort {
                link: None,
                shortfall,
            } => format!("a narrowing step {shortfall}"),
            Self::FellShort {
                link: Some(link),
                shortfall,
            } => {
                let statement = link.grant.statement();
                let (issuer, subject) = (
                    names.describe(&statement.issuer),
                    names.describe(&statement.subject),
                );
                format!(
                    "link {}, from {issuer} to {subject}, {shortfall}",
                    link.number
                )
            }
        }
    }
}

impl fmt::Display for Denial {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.describe(&Names::default()))
    }
}

impl std::error::Error for Denial {}
