use std::io;
use std::path::{Path, PathBuf};

use tessera_payword::Refusal;

/// Why a wallet could not do what was asked. Text from a server is quoted.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(
    missing_docs,
    reason = "each message says what its variant and fields mean"
)]
pub enum WalletError {
    #[error("there is no wallet in {}; make one with `tessera wallet init`", .0.display())]
    Missing(PathBuf),
    #[error("cannot use {}: {cause}", path.display())]
    File { path: PathBuf, cause: io::Error },
    #[error("{} is not a wallet that this release can read: {problem}. Do not restore a backup, which would spend values twice; remove the file and draw a new chain", path.display())]
    Damaged { path: PathBuf, problem: String },
    #[error("{} has version {found}, and this release reads version 1; keep the file, and upgrade Tessera", path.display())]
    Version { path: PathBuf, found: u32 },
    #[error(transparent)]
    Keyring(#[from] tessera_keyring::Error),
    #[error("the request cannot be sent: {0}")]
    Request(String),
    #[error("a chain has from 1 to 65536 units, and {0} were asked for")]
    Length(u32),
    #[error(
        "the circulator at {url} calls itself {expected:?}; use that URL, or have `metering.url` set to this one"
    )]
    OtherUrl { url: String, expected: String },

    #[error("no usable answer from {url}: {cause}")]
    Unreachable { url: String, cause: String },
    #[error("refused ({}): {detail:?}{}", reason.escape_debug(), earlier(*charged))]
    Refused {
        reason: String,
        detail: String,
        charged: u64,
    },
    #[error("the request costs {cost}, in the smallest unit of {}, which is more than the {most} allowed", currency.escape_debug())]
    TooDear {
        cost: u64,
        most: u64,
        currency: String,
    },
    #[error("no chain in the wallet can pay {price}, in the smallest unit of {}, at this provider ({reason}); draw another", currency.escape_debug())]
    NoFunds {
        reason: &'static str,
        price: u64,
        currency: String,
    },
    #[error(
        "the payment was sent and its outcome is unknown: {cause}. Repeat the same request, and it will not be charged twice"
    )]
    Unanswered { cause: String },
    #[error(
        "the reply could not be delivered: {0}. Repeat the same request, and it will not be charged twice"
    )]
    Undelivered(io::Error),
}

impl WalletError {
    /// A short, stable code: a provider's or circulator's own reason, where it refused.
    pub fn reason(&self) -> &str {
        match self {
            Self::Refused { reason, .. } => reason,
            Self::NoFunds { reason, .. } => reason,
            Self::TooDear { .. } => "too_dear",
            Self::Unreachable { .. } => "unreachable",
            Self::Unanswered { .. } => "unanswered",
            _ => "usage",
        }
    }

    /// Whether the cause is on this side: a file, a key or an argument.
    pub fn is_usage(&self) -> bool {
        self.reason() == "usage" && !matches!(self, Self::Refused { .. })
    }

    /// Whether nothing was charged, and every later spend of the same chain will be refused too.
    pub(super) fn is_of_the_chain(&self) -> bool {
        matches!(self, Self::Refused { charged: 0, .. })
            && ["frozen", "expired", "too_far_ahead", "unknown_chain"].contains(&self.reason())
    }

    pub(super) fn file(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::File {
            path: path.to_owned(),
            cause,
        }
    }
}

impl From<Refusal> for WalletError {
    fn from(refusal: Refusal) -> Self {
        Self::Refused {
            reason: refusal.reason().to_owned(),
            detail: refusal.to_string(),
            charged: 0,
        }
    }
}

fn earlier(charged: u64) -> String {
    match charged {
        0 => String::new(),
        _ => format!(
            "; an earlier attempt was charged {charged} and its reply is gone, so repeating the request pays again"
        ),
    }
}
