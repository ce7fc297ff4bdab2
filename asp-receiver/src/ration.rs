//! Keeps a flood of refusals from filling the audit trail, which is never swept.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use jiff::Timestamp;
use tessera_store::{Event, Store};

use crate::audit::try_to_record;

/// A minute's records of refusals that go back to no signed token. Anyone can cause those.
const OF_STRANGERS: u64 = 60;
/// A minute's records of one signed token, which its holder can post for ever.
const OF_ONE_TOKEN: u64 = 10;
/// Any more tokens in a minute count as strangers'.
const MOST_TOKENS: usize = 10_000;

/// This node's refusals in the present minute.
#[derive(Debug, Default)]
pub(crate) struct Ration(Mutex<Minute>);

#[derive(Debug, Default)]
struct Minute {
    number: i64,
    of_strangers: u64,
    of_tokens: HashMap<String, u64>,
}

impl Ration {
    /// Beyond the ration, a refusal is recorded each time the count has doubled, and gives that
    /// count. The others reach only the log and the metrics.
    pub(crate) fn record(
        &self,
        store: &Store,
        token_id: Option<&str>,
        event: Event,
        now: Timestamp,
    ) {
        match self.count(token_id, now) {
            (count, ration) if count <= ration => try_to_record(store, event),
            (count, _) if count.is_power_of_two() => {
                try_to_record(store, event.with("count", count.to_string()));
            }
            _ => store.tally(event),
        }
    }

    /// Gives the count with this refusal, and its ration.
    fn count(&self, token_id: Option<&str>, now: Timestamp) -> (u64, u64) {
        let minute = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let number = now.as_second().div_euclid(60);
        if minute.number != number {
            *minute = Minute {
                number,
                ..Minute::default()
            };
        }
        let tokens = &mut minute.of_tokens;
        let (count, ration) = match token_id {
            Some(id) if tokens.len() < MOST_TOKENS || tokens.contains_key(id) => {
                (tokens.entry(id.to_owned()).or_default(), OF_ONE_TOKEN)
            }
            _ => (&mut minute.of_strangers, OF_STRANGERS),
        };
        *count += 1;
        (*count, ration)
    }
}
