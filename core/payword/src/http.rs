//! What a wallet exchanges with providers and with its circulator. Bodies are JSON.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::ChainKey;

/// The request header that carries a [`Spend`](crate::Spend).
pub const PAYMENT: &str = "tessera-payment";
/// The response header that says what a payment was charged. Without it, the outcome is unknown and
/// the same payment may be sent again.
pub const CHARGED: &str = "tessera-charged";
/// Under the circulator's URL: `GET` gives an [`Offer`], and `POST` takes an [`Application`].
pub const CHAINS_PATH: &str = "/tessera/metering/v1/chains";

/// The body of a provider's `402 Payment Required`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Quote {
    /// Why the request counts as unpaid.
    #[serde(flatten)]
    pub problem: Problem,
    /// The provider's id.
    pub provider: String,
    /// The price, in the currency's smallest unit.
    pub price: u64,
    /// The currency.
    pub currency: String,
    /// The ids of the circulators whose chains the provider takes.
    pub circulators: Vec<String>,
}

/// The body of any refusal.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Problem {
    /// A short, stable code.
    pub reason: String,
    /// A sentence for people.
    pub detail: String,
}

impl From<&crate::Refusal> for Problem {
    fn from(refusal: &crate::Refusal) -> Self {
        Self {
            reason: refusal.reason().to_owned(),
            detail: refusal.to_string(),
        }
    }
}

/// The terms on which a circulator issues chains.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Offer {
    /// The circulator's id.
    pub circulator: String,
    /// Its URL, as wallets must use it.
    pub url: String,
    /// The worth of one unit.
    pub unit_price: u32,
    /// The currency.
    pub currency: String,
    /// The latest expiry of a chain opened now.
    pub expires: Timestamp,
}

/// A wallet's request for a chain. Sending it again does no harm.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Application {
    /// A [`ClientCertificate`](crate::ClientCertificate), or a quorum's sign-in certificate.
    pub certificate: String,
    /// The signed [`Commitment`](crate::Commitment).
    pub commitment: String,
    /// The key with which the circulator checks receipts.
    pub key: ChainKey,
}
