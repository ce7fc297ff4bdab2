//! Keeps a flood of refusals from filling the audit trail, which is never swept.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use super::Event;

/// A minute's records of one kind of refusal that goes back to no signed token. Anyone can cause those.
const OF_STRANGERS: u64 = 60;
/// A minute's records of one signed token, which its holder can post for ever.
const OF_ONE_TOKEN: u64 = 10;
/// Any more tokens in a minute count as strangers'.
const MOST_TOKENS: usize = 10_000;

/// This node's refusals in the present minute.
#[derive(Debug, Default)]
pub(super) struct Refusals(Mutex<Minute>);

#[derive(Debug, Default)]
struct Minute {
    number: i64,
    of_strangers: HashMap<&'static str, u64>,
    of_tokens: HashMap<String, u64>,
}

impl Refusals {
    /// Gives the count with this refusal, and its limit.
    pub(super) fn count(&self, event: &Event) -> (u64, u64) {
        let minute = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let number = event.time.as_second().div_euclid(60);
        if minute.number != number {
            *minute = Minute {
                number,
                ..Minute::default()
            };
        }
        let tokens = &mut minute.of_tokens;
        let has_room = tokens.len() < MOST_TOKENS || tokens.contains_key(&event.token);
        let (count, limit) = if has_room && !event.token.is_empty() {
            (tokens.entry(event.token.clone()).or_default(), OF_ONE_TOKEN)
        } else {
            (
                minute.of_strangers.entry(event.kind).or_default(),
                OF_STRANGERS,
            )
        };
        *count += 1;
        (*count, limit)
    }
}
