//! What a provider remembers.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::message::Entry;
use crate::{ChainId, Spend};

/// A provider's records of one circulator's chains, within one transaction.
pub trait Till {
    /// Why the records could not be reached.
    type Error;

    /// The copy of a chain.
    fn entry(&mut self, chain: ChainId) -> Result<Option<Entry>, Self::Error>;
    /// Adds or replaces the copy of a chain.
    fn put_entry(&mut self, entry: &Entry) -> Result<(), Self::Error>;

    /// The sale that ends at that index.
    fn sale(&mut self, chain: ChainId, index: u32) -> Result<Option<Sale>, Self::Error>;
    /// A sale that shares a unit with the spend.
    fn sale_over(&mut self, spend: &Spend) -> Result<Option<Sale>, Self::Error>;
    /// Adds a sale, or replaces the one with its chain and index.
    fn put_sale(&mut self, sale: &Sale) -> Result<(), Self::Error>;

    /// The reply that was kept for a sale.
    fn reply(&mut self, sale: &Sale) -> Result<Option<String>, Self::Error>;
    /// Keeps a reply at least until the sale's `retry_until`.
    fn put_reply(&mut self, sale: &Sale, reply: &str) -> Result<(), Self::Error>;

    /// Sales that [wait](Sale::is_waiting), of one chain or of all, each chain's in order.
    fn waiting(&mut self, only: Option<ChainId>, limit: usize) -> Result<Vec<Sale>, Self::Error>;
    /// How many sales wait.
    fn count_waiting(&mut self) -> Result<u64, Self::Error>;
    /// The amount of all sales that are [exposed](Sale::exposed_until) after `now`.
    fn exposure(&mut self, now: Timestamp) -> Result<u64, Self::Error>;
}

/// A spend that a provider has accepted.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sale {
    /// The spend.
    pub spend: Spend,
    /// Its worth.
    pub amount: u64,
    /// Whether the circulator set its units aside beforehand.
    pub confirmed: bool,
    /// How the request ended.
    pub outcome: Outcome,
    /// How often the application has been given the request.
    pub attempts: u32,
    /// Until when it may be retried.
    pub retry_until: Timestamp,
    /// When its chain expires.
    pub expires: Timestamp,
    /// Whether the circulator has acknowledged it.
    pub booked: bool,
}

/// How a paid request ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// It is running, or a crash cut it short.
    Open,
    /// It was served, and is charged.
    Served,
    /// It failed. Its units are used up, and never charged.
    Void,
}

impl Sale {
    /// Whether the circulator has yet to collect it.
    pub fn is_waiting(&self) -> bool {
        self.outcome != Outcome::Open && !self.booked
    }

    /// Until when it counts against the provider's exposure.
    pub fn exposed_until(&self) -> Timestamp {
        match self.outcome {
            _ if self.confirmed || self.booked => Timestamp::MIN,
            Outcome::Void => Timestamp::MIN,
            Outcome::Open => self.retry_until,
            Outcome::Served => Timestamp::MAX,
        }
    }

    /// Until when it must be remembered.
    pub fn keep_until(&self) -> Timestamp {
        if self.outcome == Outcome::Served && !self.booked {
            Timestamp::MAX
        } else {
            self.expires.max(self.retry_until)
        }
    }

    pub(super) fn charged(&self) -> u64 {
        if self.outcome == Outcome::Served {
            self.amount
        } else {
            0
        }
    }
}
