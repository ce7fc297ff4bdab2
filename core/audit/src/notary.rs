//! The background work of a running service: recording changes of trust, and signing checkpoints.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tessera_keyring::{Clock, Keyring};
use tessera_store::Store;

use crate::{Checkpoint, Error, Trail, record_pins};

const LOOK_EVERY: Duration = Duration::from_secs(2);
const SIGN_EVERY: Duration = Duration::from_secs(60);

/// A thread that signs a checkpoint each minute in which the trail has grown.
///
/// Any number of nodes may run one. Dropping it signs once more, and stops the thread.
#[derive(Debug)]
pub struct Notary {
    stop: Option<Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

struct Desk {
    keyring: Keyring,
    store: Store,
    clock: Clock,
    recorded_generation: Option<u64>,
    last: Option<Checkpoint>,
}

impl Notary {
    /// Starts the thread. Its first work is two seconds away, so a short-lived command does none.
    pub fn start(keyring: Keyring, store: Store, clock: Clock) -> std::io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let mut desk = Desk {
            keyring,
            store,
            clock,
            recorded_generation: None,
            last: None,
        };
        let thread = thread::Builder::new()
            .name("tessera-notary".into())
            .spawn(move || {
                let (mut signed, mut has_looked) = (None::<Instant>, false);
                while stopped.recv_timeout(LOOK_EVERY) == Err(RecvTimeoutError::Timeout) {
                    has_looked = true;
                    let due = signed.is_none_or(|at| at.elapsed() >= SIGN_EVERY);
                    let store_answered = desk.attend(due);
                    if due && store_answered {
                        signed = Some(Instant::now());
                    }
                }
                // Otherwise the last minute would stay unsigned while the service is down.
                if has_looked {
                    desk.attend(true);
                }
            })?;
        Ok(Self {
            stop: Some(stop),
            thread: Some(thread),
        })
    }
}

impl Drop for Notary {
    fn drop(&mut self) {
        self.stop = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

impl Desk {
    /// Tells whether the store answered. Other failures do not mend within seconds.
    fn attend(&mut self, sign: bool) -> bool {
        let outcome = self.work(sign).inspect_err(|error| {
            tracing::error!(
                error = error.to_string(),
                "the audit trail was not brought up to date"
            );
        });
        !matches!(outcome, Err(Error::Store(_)))
    }

    fn work(&mut self, sign: bool) -> Result<(), Error> {
        let directory = self.keyring.current();
        if self.recorded_generation != Some(directory.generation()) {
            record_pins(&directory, &self.store, self.clock.now())?;
            self.recorded_generation = Some(directory.generation());
        }
        if !sign {
            return Ok(());
        }
        // With our last checkpoint in hand, a trail that was cut or rebuilt under us is not signed.
        let trail = self
            .last
            .iter()
            .cloned()
            .fold(Trail::new(directory, self.store.clone()), Trail::reaching);
        self.last = Some(trail.checkpoint(self.clock.now())?);
        Ok(())
    }
}
