//! Rate limits that hold over all nodes, by the minute of the clock.
//!
//! The count is in the store. A node draws a twentieth of a limit at a time and spends it from
//! memory, so few requests cost a write. The limit is never exceeded; what other nodes have drawn
//! and not spent is lost to that minute.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use jiff::Timestamp;
use tessera_keyring::Partner;
use tessera_store::{Handoff, Store};

use crate::{Fault, FaultCode};

const PERIOD_SECONDS: i64 = 60;
const DRAWS_PER_PERIOD: u32 = 20;
const LEAST_FOR_BUILT_IN: u32 = 60_000;
const SUBCONTRACTORS_REFUSALS: u32 = 60;

#[derive(Default)]
pub(super) struct Rates(Mutex<Period>);

#[derive(Default)]
struct Period {
    end: Timestamp,
    purses: HashMap<String, SharedPurse>,
}

/// Its lock is held while the store is asked, so that a crowd draws once.
type SharedPurse = Arc<Mutex<Purse>>;

#[derive(Default)]
struct Purse {
    left: u32,
    /// The limit under which the store had no more to give.
    spent: Option<u32>,
}

impl Rates {
    /// The session comes first, so that one busy session cannot use up its partner's limit.
    pub(super) fn charge(
        &self,
        store: &Store,
        partner: &Partner,
        session: Option<&Handoff>,
        now: Timestamp,
    ) -> Result<(), Fault> {
        let (id, settings) = (partner.id(), partner.backchannel());
        if let Some(Handoff { reference, .. }) = session {
            let limit = settings.session_requests_per_minute;
            self.spend(
                store,
                &["session/", id, "/", reference].concat(),
                limit,
                "about one session",
                now,
            )?;
        }
        self.spend(
            store,
            &["partner/", id].concat(),
            settings.requests_per_minute,
            "in all",
            now,
        )
    }

    /// Counted apart, so that a partner at its limit can still end a session.
    pub(super) fn charge_built_in(
        &self,
        store: &Store,
        partner: &Partner,
        now: Timestamp,
    ) -> Result<(), Fault> {
        let limit = partner
            .backchannel()
            .requests_per_minute
            .max(LEAST_FOR_BUILT_IN);
        self.spend(
            store,
            &format!("built-in/{}", partner.id()),
            limit,
            "to built-in operations",
            now,
        )
    }

    /// Whether the audit trail takes one more refusal of this partner's subcontractors. Nobody can
    /// unpin them, so the holder of a spent grant could otherwise fill the store.
    pub(super) fn admits_refusal(&self, store: &Store, partner: &Partner, now: Timestamp) -> bool {
        let name = format!("refusals/{}", partner.id());
        self.spend(store, &name, SUBCONTRACTORS_REFUSALS, "in vain", now)
            .is_ok()
    }

    fn spend(
        &self,
        store: &Store,
        name: &str,
        limit: u32,
        scope: &str,
        now: Timestamp,
    ) -> Result<(), Fault> {
        let (end, purse) = self.purse(name, now);
        let mut purse = purse.lock().unwrap_or_else(PoisonError::into_inner);
        if purse.left == 0 && purse.spent != Some(limit) {
            let wanted = (limit / DRAWS_PER_PERIOD).max(1);
            purse.left = store.draw_quota(name, end, wanted, limit)?;
            purse.spent = (purse.left == 0).then_some(limit);
        }
        purse.left = purse.left.checked_sub(1).ok_or_else(|| {
            let detail =
                format_args!("you may make {limit} requests a minute {scope}; try again at {end}");
            Fault::new(FaultCode::RateLimited, detail)
        })?;
        Ok(())
    }

    fn purse(&self, name: &str, now: Timestamp) -> (Timestamp, SharedPurse) {
        let end =
            Timestamp::from_second(now.as_second() + seconds_left(now)).unwrap_or(Timestamp::MAX);
        let mut period = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if period.end != end {
            *period = Period {
                end,
                purses: HashMap::new(),
            };
        }
        let known = period.purses.get(name).cloned();
        let new = || Arc::clone(period.purses.entry(name.to_owned()).or_default());
        (end, known.unwrap_or_else(new))
    }
}

/// Until the limits start afresh.
pub(super) fn seconds_left(now: Timestamp) -> i64 {
    PERIOD_SECONDS - now.as_second().rem_euclid(PERIOD_SECONDS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_holds_until_the_minute_ends() {
        let (rates, store) = (Rates::default(), Store::in_memory().unwrap());
        let spend = |time: &str| {
            let now = format!("2030-01-01T{time}Z").parse().unwrap();
            rates.spend(&store, "partner/a", 1, "in all", now).is_ok()
        };
        let times = ["12:00:00", "12:00:01", "12:00:59", "12:01:00", "12:01:30"];
        assert_eq!(times.map(spend), [true, false, false, true, false]);
    }

    #[test]
    fn a_node_keeps_a_twentieth_of_a_limit_from_the_others() {
        let (store, now) = (Store::in_memory().unwrap(), Timestamp::UNIX_EPOCH);
        let spend = |node: &Rates| node.spend(&store, "partner/a", 100, "in all", now).is_ok();
        let (quiet, busy) = (Rates::default(), Rates::default());
        assert!(spend(&quiet));
        assert_eq!((0..100).filter(|_| spend(&busy)).count(), 95);
    }
}
