//! A trail that is damaged, kept apart from a trail that cannot be read.

use std::path::{Path, PathBuf};

use tessera_keyring::Fingerprint;

/// Why an operation on the trail did not succeed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The trail is not what was written.
    #[error("the audit trail is damaged: {0}")]
    Damaged(#[from] Fault),
    /// The store gave no answer.
    #[error(transparent)]
    Store(#[from] tessera_store::Error),
    /// The signing key could not be used.
    #[error(transparent)]
    Key(#[from] tessera_keyring::Error),
    /// A file cannot be read or written, or is not of the kind wanted.
    #[error("{}: {problem}", path.display())]
    File {
        /// The file.
        path: PathBuf,
        /// What is wrong.
        problem: String,
    },
}

/// How a trail is damaged. Record numbers start at 1.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its fields")]
pub enum Fault {
    #[error("record {number} has been edited, or moved from elsewhere")]
    Edited { number: i64 },
    #[error("record {expected} is missing or out of place; record {found} stands there")]
    Missing { expected: i64, found: i64 },
    #[error("it ends at record {ends_at}, but reached {reached}")]
    Cut { ends_at: i64, reached: i64 },
    #[error("the records up to {number} are not those that a checkpoint was signed for")]
    Rewritten { number: i64 },
    #[error("the checkpoint of record {number} is unreadable, or its signature is wrong")]
    BadCheckpoint { number: i64 },
    #[error(
        "the checkpoint of record {number} is signed by {signer}, which is not one of this organisation's \
         certificates; if it once was, name it with --signer"
    )]
    UnknownSigner { number: i64, signer: Fingerprint },
    #[error("the records up to {number} are gone, and no checkpoint vouches for their archiving")]
    UnsignedStart { number: i64 },
    #[error(
        "a checkpoint is of record {number}, which is before the first one given; add its archive"
    )]
    BeforeStart { number: i64 },
}

impl Error {
    pub(crate) fn file(path: &Path, problem: impl ToString) -> Self {
        Self::File {
            path: path.to_owned(),
            problem: problem.to_string(),
        }
    }
}
