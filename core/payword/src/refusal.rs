//! Why a payment, or an application for a chain, is refused.

use jiff::Timestamp;

use crate::{MAX_HASHES, MAX_UNITS};

/// A refusal, with the values compared. It holds no secret, and the client may see it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(
    missing_docs,
    reason = "each message says what its variant and fields mean"
)]
pub enum Refusal {
    #[error("this request has a price, and no payment came with it")]
    Unpaid,
    #[error("the {what} cannot be read: {problem}")]
    Malformed { what: &'static str, problem: String },
    #[error("the chain is from a circulator that this provider does not work with")]
    UnknownCirculator,
    #[error("the circulator issued no such chain")]
    UnknownChain,
    #[error("the value is not part of the chain")]
    ForgedValue,
    #[error("the payment was not made by the chain's owner for this provider and this request")]
    ForgedTag,
    #[error("unit {index} has been spent or passed over")]
    Reused { index: u32 },
    #[error("the {what} expired at {expired_at}, and it is now {now:.0}")]
    Expired {
        what: &'static str,
        expired_at: Timestamp,
        now: Timestamp,
    },
    #[error("the chain has {length} units, and the payment reaches unit {index}")]
    Exhausted { index: u32, length: u32 },
    #[error("the chain is frozen")]
    Frozen,
    #[error(
        "the value is {steps} units past the last one known, and at most {MAX_HASHES} are checked"
    )]
    TooFarAhead { steps: u32 },
    #[error("the price is {price}, and the payment is worth {offered}")]
    WrongAmount { price: u64, offered: u64 },
    #[error("a price of {price} cannot be paid with 1 to {MAX_UNITS} units of {unit_price}")]
    Unpayable { price: u64, unit_price: u32 },
    #[error("the price is in {wanted:?}, and the chain is in {offered:?}")]
    WrongCurrency { wanted: String, offered: String },
    #[error("the certificate is from {issuer:?}, which is not a token service here")]
    UnknownIssuer { issuer: String },
    #[error("the signature on the {what} does not verify with any key that may sign it")]
    BadSignature { what: &'static str },
    #[error("the {what} is meant for {found:?}, and this is {expected:?}")]
    WrongAudience {
        what: &'static str,
        found: String,
        expected: String,
    },
    #[error("the chain's terms are not on offer: {problem}")]
    Terms { problem: String },
    #[error("the chain is worth {wanted}, and {left} of the credit limit of {limit} is left")]
    OverLimit { wanted: u64, left: u64, limit: u64 },
    /// A refusal by another party, passed on.
    #[error("{detail}")]
    Relayed { reason: String, detail: String },
}

impl Refusal {
    /// A short, stable code.
    pub fn reason(&self) -> &str {
        match self {
            Self::Unpaid => "unpaid",
            Self::Malformed { .. } => "malformed",
            Self::UnknownCirculator => "unknown_circulator",
            Self::UnknownChain => "unknown_chain",
            Self::ForgedValue | Self::ForgedTag => "forged",
            Self::Reused { .. } => "reused",
            Self::Expired { .. } => "expired",
            Self::Exhausted { .. } => "exhausted",
            Self::Frozen => "frozen",
            Self::TooFarAhead { .. } => "too_far_ahead",
            Self::WrongAmount { .. } | Self::Unpayable { .. } => "wrong_amount",
            Self::WrongCurrency { .. } => "wrong_currency",
            Self::UnknownIssuer { .. } => "unknown_issuer",
            Self::BadSignature { .. } => "bad_signature",
            Self::WrongAudience { .. } => "wrong_audience",
            Self::Terms { .. } => "terms",
            Self::OverLimit { .. } => "over_limit",
            Self::Relayed { reason, .. } => reason,
        }
    }

    /// Names a field or a place, since the parser's other messages could quote a client's name.
    pub fn unreadable_json(what: &'static str, error: &serde_json::Error) -> Self {
        let (message, line, column) = (error.to_string(), error.line(), error.column());
        if message.starts_with("unknown field") || message.starts_with("missing field") {
            return Self::malformed(what, message);
        }
        Self::malformed(
            what,
            format!("its JSON goes wrong at line {line}, column {column}"),
        )
    }

    /// A JSON parser's `problem` may quote its input.
    pub fn malformed(what: &'static str, problem: impl ToString) -> Self {
        Self::Malformed {
            what,
            problem: tessera_keyring::printable(&problem.to_string()),
        }
    }
}
