//! A till and a ledger in memory, for the simulation and for tests.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::convert::Infallible;

use jiff::Timestamp;

use crate::circulator::{Booking, Chain, Ledger, Standing};
use crate::message::Entry;
use crate::provider::{Sale, Till};
use crate::{ChainId, MAX_UNITS, Spend};

type Place = (ChainId, u32);

/// A provider's records.
#[derive(Clone, Debug, Default)]
pub struct MemoryTill {
    pub(crate) entries: HashMap<ChainId, Entry>,
    sales: BTreeMap<Place, Sale>,
    unbooked: BTreeSet<Place>,
    replies: HashMap<Place, String>,
}

impl MemoryTill {
    fn unbooked(&self, only: Option<ChainId>) -> impl Iterator<Item = &Sale> {
        let wanted = self
            .unbooked
            .iter()
            .filter(move |(chain, _)| only.is_none_or(|only| only == *chain));
        wanted.filter_map(|place| self.sales.get(place))
    }
}

impl Till for MemoryTill {
    type Error = Infallible;

    fn entry(&mut self, chain: ChainId) -> Result<Option<Entry>, Infallible> {
        Ok(self.entries.get(&chain).cloned())
    }

    fn put_entry(&mut self, entry: &Entry) -> Result<(), Infallible> {
        self.entries.insert(entry.chain, entry.clone());
        Ok(())
    }

    fn sale(&mut self, chain: ChainId, index: u32) -> Result<Option<Sale>, Infallible> {
        Ok(self.sales.get(&(chain, index)).cloned())
    }

    fn sale_over(&mut self, spend: &Spend) -> Result<Option<Sale>, Infallible> {
        Ok(self
            .sales
            .range(near(spend))
            .map(|(_, sale)| sale)
            .find(|sale| sale.spend.overlaps(spend))
            .cloned())
    }

    fn put_sale(&mut self, sale: &Sale) -> Result<(), Infallible> {
        let place = place(&sale.spend);
        if sale.booked {
            self.unbooked.remove(&place);
        } else {
            self.unbooked.insert(place);
        }
        self.sales.insert(place, sale.clone());
        Ok(())
    }

    fn reply(&mut self, sale: &Sale) -> Result<Option<String>, Infallible> {
        Ok(self.replies.get(&place(&sale.spend)).cloned())
    }

    fn put_reply(&mut self, sale: &Sale, reply: &str) -> Result<(), Infallible> {
        self.replies.insert(place(&sale.spend), reply.to_owned());
        Ok(())
    }

    fn waiting(&mut self, only: Option<ChainId>, limit: usize) -> Result<Vec<Sale>, Infallible> {
        Ok(self
            .unbooked(only)
            .filter(|sale| sale.is_waiting())
            .take(limit)
            .cloned()
            .collect())
    }

    fn count_waiting(&mut self) -> Result<u64, Infallible> {
        Ok(self.unbooked(None).filter(|sale| sale.is_waiting()).count() as u64)
    }

    fn exposure(&mut self, now: Timestamp) -> Result<u64, Infallible> {
        Ok(self
            .unbooked(None)
            .filter(|sale| sale.exposed_until() > now)
            .map(|sale| sale.amount)
            .sum())
    }
}

/// The circulator's records.
#[derive(Clone, Debug, Default)]
pub struct MemoryLedger {
    chains: HashMap<ChainId, Chain>,
    revisions: BTreeMap<u64, ChainId>,
    bookings: BTreeMap<Place, Vec<Booking>>,
}

impl MemoryLedger {
    /// Every booking.
    pub fn bookings(&self) -> impl Iterator<Item = &Booking> {
        self.bookings.values().flatten()
    }

    /// How many different positions of chains are booked.
    pub(crate) fn places(&self) -> usize {
        self.bookings.len()
    }
}

impl Ledger for MemoryLedger {
    type Error = Infallible;

    fn chain(&mut self, id: ChainId) -> Result<Option<Chain>, Infallible> {
        Ok(self.chains.get(&id).cloned())
    }

    fn put_chain(&mut self, chain: &mut Chain) -> Result<(), Infallible> {
        chain.revision = self
            .revisions
            .last_key_value()
            .map_or(1, |(last, _)| last + 1);
        self.revisions.insert(chain.revision, chain.id);
        if let Some(old) = self.chains.insert(chain.id, chain.clone()) {
            self.revisions.remove(&old.revision);
        }
        Ok(())
    }

    fn changed(
        &mut self,
        after: u64,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<Chain>, Infallible> {
        let chains = self
            .revisions
            .range(after.saturating_add(1)..)
            .filter_map(|(_, id)| self.chains.get(id));
        Ok(chains
            .filter(|chain| chain.terms.expires > now)
            .take(limit)
            .cloned()
            .collect())
    }

    fn bookings_over(&mut self, spend: &Spend) -> Result<Vec<Booking>, Infallible> {
        let near = self
            .bookings
            .range(near(spend))
            .flat_map(|(_, bookings)| bookings);
        Ok(near
            .filter(|booking| {
                booking.standing != Standing::Disputed && booking.spend.overlaps(spend)
            })
            .cloned()
            .collect())
    }

    fn put_booking(&mut self, booking: &Booking) -> Result<(), Infallible> {
        let here = self.bookings.entry(place(&booking.spend)).or_default();
        here.retain(|other| other.key() != booking.key());
        here.push(booking.clone());
        Ok(())
    }

    fn committed(&mut self, client: &str, since: Timestamp) -> Result<i64, Infallible> {
        let committed = |chain: &Chain| {
            chain.charged
                + if chain.terms.expires > since {
                    chain.unspent()
                } else {
                    0
                }
        };
        let total: u64 = self
            .chains
            .values()
            .filter(|chain| chain.client == client)
            .map(committed)
            .sum();
        Ok(i64::try_from(total).unwrap_or(i64::MAX))
    }
}

fn place(spend: &Spend) -> Place {
    (spend.chain(), spend.index())
}

/// Where any spend that overlaps this one must end.
fn near(spend: &Spend) -> std::ops::RangeInclusive<Place> {
    (spend.chain(), spend.start() + 1)..=(spend.chain(), spend.index().saturating_add(MAX_UNITS))
}
