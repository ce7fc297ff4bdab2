//! Removes rows that can no longer matter.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use crate::areas::{AREAS, after};
use crate::database::params;
use crate::{Error, Store};

/// How long a row outlives its expiry. Without it, a node whose clock runs ahead would free a
/// token that another node still considers valid.
const GRACE: SignedDuration = SignedDuration::from_hours(1);
/// Rows per transaction, so that sign-ons never wait long behind a sweep.
const BATCH: usize = 500;
const INTERVAL: Duration = Duration::from_secs(60);

/// Sweeps a store every minute until it is dropped.
#[derive(Debug)]
#[must_use = "sweeping stops when this is dropped"]
pub struct Sweeper {
    _stop: mpsc::Sender<()>,
}

#[doc(hidden)]
impl Store {
    /// Deletes every row that expired more than an hour before `now`, and counts them.
    pub fn sweep(&self, now: Timestamp) -> Result<u64, Error> {
        let cutoff = after(now, -GRACE);
        let mut swept = 0;
        for table in AREAS.iter().flat_map(|area| area.swept) {
            let delete = format!(
                "DELETE FROM {table} WHERE keep_until < ?1 AND id IN
                   (SELECT id FROM {table} WHERE keep_until < ?1 LIMIT {BATCH})
                 RETURNING 1"
            );
            loop {
                let deleted = self.database.write(&delete, params![cutoff])?.len();
                swept += deleted as u64;
                if deleted < BATCH {
                    break;
                }
            }
        }
        Ok(swept)
    }

    /// Sweeps now and then every minute, on a thread of its own. Every node may do so.
    pub fn keep_swept(
        &self,
        now: impl Fn() -> Timestamp + Send + 'static,
    ) -> Result<Sweeper, Error> {
        let (stop, stopped) = mpsc::channel();
        let store = self.clone();
        let sweep = move || {
            loop {
                if let Err(error) = store.sweep(now()) {
                    tracing::warn!(%error, "expired rows were not swept");
                }
                if stopped.recv_timeout(INTERVAL) != Err(RecvTimeoutError::Timeout) {
                    break;
                }
            }
        };
        thread::Builder::new()
            .name("tessera-sweep".into())
            .spawn(sweep)
            .map_err(Error::system)?;
        Ok(Sweeper { _stop: stop })
    }
}
