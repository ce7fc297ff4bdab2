//! Gathers the events of concurrent callers, so that they share one turn at the chain.
//!
//! The chain has one end, and only one transaction on any node can extend it at a time. Whoever
//! opens a batch waits for that turn, then writes all that has joined meanwhile.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use crate::Error;

type Outcome = Arc<OnceLock<Result<(), Error>>>;

pub(super) struct Batcher<T> {
    open: Mutex<Option<(Vec<T>, Outcome)>>,
    turn: Mutex<()>,
}

impl<T> Batcher<T> {
    /// Returns once `item` has been through `write`, this caller's or another's.
    pub(super) fn submit(
        &self,
        item: T,
        write: impl FnOnce(&[T]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let open = || self.open.lock().unwrap_or_else(PoisonError::into_inner);
        let (outcome, first) = {
            let mut open = open();
            let (items, outcome) = open.get_or_insert_default();
            items.push(item);
            (Arc::clone(outcome), items.len() == 1)
        };
        if first {
            let _release = Release(&outcome);
            let _turn = self.turn.lock().unwrap_or_else(PoisonError::into_inner);
            let (items, _) = open().take().unwrap_or_default();
            outcome.get_or_init(|| write(&items));
        }
        outcome.wait().clone()
    }
}

impl<T> Default for Batcher<T> {
    fn default() -> Self {
        Self {
            open: Mutex::default(),
            turn: Mutex::default(),
        }
    }
}

/// Wakes the others in a batch even if its writer panics.
struct Release<'a>(&'a Outcome);

impl Drop for Release<'_> {
    fn drop(&mut self) {
        self.0
            .get_or_init(|| Err(Error::system("the writer of an audit batch stopped")));
    }
}
