//! Records changes of trust, and signs a checkpoint each minute in which the trail has grown.

use std::io;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tessera_audit::{Checkpoint, Error, Trail, record_pins};
use tessera_keyring::{Clock, Keyring};
use tessera_runtime::Periodic;
use tessera_store::Store;

use crate::Node;

const LOOK_EVERY: Duration = Duration::from_secs(2);
const SIGN_EVERY: Duration = Duration::from_secs(60);

/// Any number of nodes may run one. Dropping it signs once more.
#[derive(Debug)]
pub(crate) struct Checkpointer {
    state: Arc<Mutex<State>>,
    job: Option<Periodic>,
}

#[derive(Debug)]
struct State {
    keyring: Keyring,
    store: Store,
    clock: Clock,
    has_run: bool,
    signed_at: Option<Instant>,
    recorded_generation: Option<u64>,
    last: Option<Checkpoint>,
}

impl Checkpointer {
    /// Its first work is two seconds away, so a short-lived command does none.
    pub(crate) fn start(node: &Node) -> io::Result<Self> {
        let state = Arc::new(Mutex::new(State {
            keyring: node.keyring.clone(),
            store: node.store.clone(),
            clock: node.clock.clone(),
            has_run: false,
            signed_at: None,
            recorded_generation: None,
            last: None,
        }));
        let shared = Arc::clone(&state);
        let job = Some(tessera_runtime::every(LOOK_EVERY, move || {
            let mut state = shared.lock().unwrap_or_else(PoisonError::into_inner);
            let is_due = state.signed_at.is_none_or(|at| at.elapsed() >= SIGN_EVERY);
            state.run(is_due);
        })?);
        Ok(Self { state, job })
    }
}

impl Drop for Checkpointer {
    /// Otherwise the last minute would stay unsigned while the service is down.
    fn drop(&mut self) {
        self.job.take().into_iter().for_each(Periodic::stop);
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        if state.has_run {
            state.run(true);
        }
    }
}

impl State {
    fn run(&mut self, sign: bool) {
        self.has_run = true;
        let outcome = self.record(sign).inspect_err(|error| {
            let error = error.to_string();
            tracing::error!(error, "the audit trail was not brought up to date");
        });
        // Only a store that did not answer is worth trying again within seconds.
        if sign && !matches!(outcome, Err(Error::Store(_))) {
            self.signed_at = Some(Instant::now());
        }
    }

    fn record(&mut self, sign: bool) -> Result<(), Error> {
        let directory = self.keyring.current();
        if self.recorded_generation != Some(directory.generation()) {
            record_pins(&directory, &self.store, self.clock.now())?;
            self.recorded_generation = Some(directory.generation());
        }
        if sign {
            // With our last checkpoint in hand, a trail that was cut or rebuilt is not signed.
            let trail = Trail::new(directory, self.store.clone());
            let trail = self.last.iter().cloned().fold(trail, Trail::reaching);
            self.last = Some(trail.checkpoint(self.clock.now())?);
        }
        Ok(())
    }
}
