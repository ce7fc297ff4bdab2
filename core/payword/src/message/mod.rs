//! What providers and the circulator tell each other over the back channel.
//!
//! Each message can be lost, repeated or overtaken by a later one without harm.

mod xml;

use serde::{Deserialize, Serialize};

use crate::{ChainId, Head, ProviderKey, Refusal, Spend, Status, Terms};

/// The operation by which a provider asks the circulator. Granting it makes a partner a provider.
pub const ASK: &str = "metering.ask";
/// The operation by which the circulator visits. Granting it makes a partner a circulator.
pub const VISIT: &str = "metering.visit";
/// The most chains, claims or acknowledgements in one message.
pub const BATCH: usize = 1_000;

/// One provider's copy of a chain.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    /// The chain.
    pub chain: ChainId,
    /// The name by which this provider knows the client.
    pub subject: String,
    /// The key that checks tags made for this provider.
    pub key: ProviderKey,
    /// The chain's terms.
    pub terms: Terms,
    /// Its latest value.
    pub head: Head,
    /// Whether it may be accepted, and how.
    pub status: Status,
    /// Grows with each change at the circulator.
    pub revision: u64,
}

/// A provider asks whether a spend is good.
#[derive(Clone, Debug)]
pub struct Question {
    /// The spend.
    pub spend: Spend,
    /// How many of the provider's sales the circulator has yet to acknowledge.
    pub waiting: u64,
}

/// The circulator's answer: the chain, with the spend's units now set aside for the provider.
#[derive(Clone, Debug)]
pub struct Answer(pub Result<Entry, Refusal>);

/// The circulator calls on a provider.
#[derive(Clone, Debug, Default)]
pub struct Visit {
    /// Collect this chain's sales alone.
    pub only: Option<ChainId>,
    /// The chain and index of each claim that the ledger now holds.
    pub booked: Vec<(ChainId, u32)>,
    /// The chains that have changed.
    pub entries: Vec<Entry>,
}

/// The provider's reply to a visit: sales that are not yet acknowledged, each chain's in order.
#[derive(Clone, Debug, Default)]
pub struct Takings(pub Vec<Claim>);

/// A spend that a provider took.
#[derive(Clone, Debug)]
pub struct Claim {
    /// The spend, as it came.
    pub spend: Spend,
    /// Whether the request was served. If not, the claim only moves the chain on.
    pub served: bool,
}
