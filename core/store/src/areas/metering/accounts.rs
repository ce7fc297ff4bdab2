//! What the ledger adds up to, and the payments that settle it.

use jiff::Timestamp;

use crate::database::{Row, params};
use crate::key::key;
use crate::{Error, Store};

/// Which end of a charge an account is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    /// It owes the bank.
    Client,
    /// The bank owes it.
    Provider,
}

impl Side {
    /// `client` or `provider`.
    #[doc(hidden)]
    pub fn name(self) -> &'static str {
        match self {
            Self::Client => "client",
            Self::Provider => "provider",
        }
    }
}

/// One account over a period. Amounts are in the currency's smallest unit.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Turnover {
    /// Which end it is.
    pub side: Side,
    /// A client's account, or a provider's id.
    pub party: String,
    /// What was unsettled when the period began.
    pub opening: i64,
    /// How many spends were charged.
    pub spends: i64,
    /// Their worth.
    pub charged: i64,
    /// The part of that which was spent twice.
    pub double_spent: i64,
    /// The worth of claims that did not prove themselves, and were not charged.
    pub disputed: i64,
    /// What the client paid, or the provider was paid.
    pub settled: i64,
}

/// Each booking is read once for each side, so that both sides always hold the same money.
const TURNOVER: &str = "
    WITH moves (side, party, kind, doubled, amount, booked_at) AS (
        SELECT 'client', client, standing, doubled, amount, booked_at FROM tessera_bookings
        UNION ALL SELECT 'provider', provider, standing, doubled, amount, booked_at FROM tessera_bookings
        UNION ALL SELECT side, party, 'settled', 0, amount, booked_at FROM tessera_settlements)
    SELECT side, party,
        CAST(sum(CASE WHEN booked_at >= ?1 THEN 0 WHEN kind = 'charged' THEN amount
                      WHEN kind = 'settled' THEN -amount ELSE 0 END) AS BIGINT),
        CAST(sum(CASE WHEN booked_at >= ?1 AND kind = 'charged' THEN 1 ELSE 0 END) AS BIGINT),
        CAST(sum(CASE WHEN booked_at >= ?1 AND kind = 'charged' THEN amount ELSE 0 END) AS BIGINT),
        CAST(sum(CASE WHEN booked_at >= ?1 AND doubled = 1 THEN amount ELSE 0 END) AS BIGINT),
        CAST(sum(CASE WHEN booked_at >= ?1 AND kind = 'disputed' THEN amount ELSE 0 END) AS BIGINT),
        CAST(sum(CASE WHEN booked_at >= ?1 AND kind = 'settled' THEN amount ELSE 0 END) AS BIGINT)
    FROM moves WHERE kind <> 'reserved' AND booked_at < ?2 GROUP BY side, party";

#[doc(hidden)]
impl Store {
    /// Every account with a move before `until`, for the period that begins at `from`.
    pub fn turnover(&self, from: Timestamp, until: Timestamp) -> Result<Vec<Turnover>, Error> {
        self.database
            .read(TURNOVER, params![from, until])?
            .into_iter()
            .map(Turnover::read)
            .collect()
    }

    /// Records that a client has paid, or a provider has been paid. A negative amount takes that
    /// back. Repeating it changes nothing. Gives `false` if `reference` is that of another payment.
    pub fn settle(
        &self,
        side: Side,
        party: &str,
        amount: i64,
        reference: &str,
        now: Timestamp,
    ) -> Result<bool, Error> {
        let id = key(&[reference]);
        self.with_ledger(|ledger| {
            ledger.0.run(
                "INSERT INTO tessera_settlements (id, reference, side, party, amount, booked_at)
                 VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT (id) DO NOTHING",
                params![&id, reference, side.name(), party, amount, now],
            )?;
            let same = "SELECT 1 FROM tessera_settlements WHERE id = ?1 AND side = ?2 AND party = ?3 AND amount = ?4";
            Ok(!ledger.0.run(same, params![&id, side.name(), party, amount])?.is_empty())
        })
    }
}

impl Turnover {
    fn read(mut row: Row) -> Result<Self, Error> {
        let named = row.text()?;
        Ok(Self {
            side: [Side::Client, Side::Provider]
                .into_iter()
                .find(|side| side.name() == named)
                .ok_or(Error::Damaged)?,
            party: row.text()?,
            opening: row.integer()?,
            spends: row.integer()?,
            charged: row.integer()?,
            double_spent: row.integer()?,
            disputed: row.integer()?,
            settled: row.integer()?,
        })
    }
}
