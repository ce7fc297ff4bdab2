//! The thread that extends the chain for this process.
//!
//! The chain has one end, and only one transaction on any node can extend it at a time. So one
//! thread writes all that has arrived since its last turn, and no other need wait for the flush.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, SendError, Sender};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::{Event, Line, append};
use crate::{Error, Store};

/// Bounds how long one transaction keeps other nodes from the chain.
const LARGEST_BATCH: usize = 256;
/// The least time from one shared batch to the next, so that a quick disk is not flushed for every
/// few events. A lone caller never waits for it.
const BEAT: Duration = Duration::from_millis(2);

/// Its thread starts with the first event, and ends with the store's last clone.
#[derive(Default)]
pub(super) struct Scribe(Mutex<Option<Sender<Entry>>>);

pub(super) struct Entry {
    pub(super) store: Store,
    pub(super) event: Event,
    pub(super) line: Line,
    pub(super) given: Instant,
    pub(super) then: Box<dyn FnOnce(Result<(), Error>) + Send>,
}

impl Scribe {
    pub(super) fn submit(&self, entry: Entry) {
        let mut queue = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let entry = match &*queue {
            Some(queue) => match queue.send(entry) {
                Ok(()) => return,
                Err(SendError(entry)) => entry,
            },
            None => entry,
        };
        let (sender, entries) = mpsc::channel();
        let thread = thread::Builder::new().name("tessera-audit".into());
        match thread.spawn(move || write_all(&entries)) {
            Ok(_) => _ = queue.insert(sender).send(entry),
            Err(error) => {
                drop(queue);
                entry.finish(Err(Error::system(error)));
            }
        }
    }
}

fn write_all(entries: &Receiver<Entry>) {
    while let Ok(first) = entries.recv() {
        let mut batch = vec![first];
        batch.extend(entries.try_iter().take(LARGEST_BATCH - 1));
        let next = (2..LARGEST_BATCH)
            .contains(&batch.len())
            .then(|| Instant::now() + BEAT);
        let lines = batch.iter().map(|entry| &entry.line);
        let stored = batch[0].store.database.transaction(|tx| append(tx, lines));
        for entry in batch {
            // One caller's panic must not keep the others from their answers.
            _ = catch_unwind(AssertUnwindSafe(|| entry.finish(stored.clone())));
        }
        if let Some(next) = next {
            thread::sleep(next.saturating_duration_since(Instant::now()));
        }
    }
}

impl Entry {
    fn finish(self, stored: Result<(), Error>) {
        let event = match stored {
            Ok(()) => self.event,
            Err(_) => self.event.refused("store_unavailable"),
        };
        let tallies = &self.store.recorder.tallies;
        tallies.count(event, self.given.elapsed());
        // A caller who then drops its own handle expects the database to be closed.
        drop(self.store);
        (self.then)(stored);
    }
}
