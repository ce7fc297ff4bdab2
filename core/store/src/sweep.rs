//! Removes rows that can no longer matter.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};

use crate::areas::{AREAS, after, handoffs};
use crate::database::params;
use crate::{Error, Store};

/// How long a row outlives its expiry. Without it, a node whose clock runs ahead would free a
/// token that another node still considers valid.
const GRACE: SignedDuration = SignedDuration::from_hours(1);
/// Rows per transaction, so that sign-ons never wait long behind a sweep.
const BATCH: usize = 500;
const INTERVAL: Duration = Duration::from_secs(60);
/// A clock that gains more than this between two sweeps has jumped.
const JUMP: SignedDuration = SignedDuration::from_mins(5);

/// Sweeps a store every minute until it is dropped.
#[derive(Debug)]
#[must_use = "sweeping stops when this is dropped"]
pub struct Sweeper {
    _stop: mpsc::Sender<()>,
}

/// Holds a clock against the monotonic one.
#[derive(Default)]
struct Watch {
    last: Option<(Timestamp, Instant)>,
    jumped: Option<Instant>,
}

#[doc(hidden)]
impl Store {
    /// Deletes every row that expired more than an hour before `now`, and counts them.
    pub fn sweep(&self, now: Timestamp) -> Result<u64, Error> {
        let mut swept = 0;
        for table in AREAS.iter().flat_map(|area| area.swept) {
            let cutoff = match *table {
                handoffs::TABLE => after(now, -GRACE - handoffs::ON_RECORD),
                _ => after(now, -GRACE),
            };
            let delete = format!(
                "DELETE FROM {table} WHERE keep_until < ?1 AND id IN
                   (SELECT id FROM {table} WHERE keep_until < ?1 LIMIT {BATCH} /* unclaimed */)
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
    ///
    /// A clock that is wrongly ahead must not free used tokens and end everyone's sessions. So no
    /// sweep goes by a later time than a PostgreSQL server's, and after a jump forward there is
    /// none for an hour.
    pub fn keep_swept(
        &self,
        now: impl Fn() -> Timestamp + Send + 'static,
    ) -> Result<Sweeper, Error> {
        let (stop, stopped) = mpsc::channel();
        let store = self.clone();
        let sweep = move || {
            let mut watch = Watch::default();
            loop {
                let now = now();
                if watch.believes(now, Instant::now())
                    && let Err(error) = store.sweep_witnessed(now)
                {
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

    fn sweep_witnessed(&self, now: Timestamp) -> Result<u64, Error> {
        self.sweep(self.database.time()?.map_or(now, |theirs| theirs.min(now)))
    }
}

impl Watch {
    /// Once the grace period has really passed, the tokens from before a jump have expired by any
    /// clock.
    fn believes(&mut self, now: Timestamp, instant: Instant) -> bool {
        if let Some((before, then)) = self.last.replace((now, instant)) {
            let passed = SignedDuration::try_from(instant - then).unwrap_or(SignedDuration::MAX);
            if now > after(after(before, passed), JUMP) {
                tracing::warn!(%before, %now, "the clock has jumped; no sweeps for an hour");
                self.jumped = Some(instant);
            }
        }
        self.jumped
            .is_none_or(|jumped| instant - jumped >= GRACE.unsigned_abs())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_that_jumps_forward_is_believed_only_an_hour_later() {
        let (mut watch, start) = (Watch::default(), Instant::now());
        let mut believes = |minutes: u32, ahead: i64| {
            let now = Timestamp::from_second(60 * (i64::from(minutes) + ahead)).unwrap();
            watch.believes(now, start + minutes * INTERVAL)
        };
        assert!(believes(0, 0) && believes(30, 4) && believes(31, -600));
        assert!(!believes(32, 1440) && !believes(91, 1440));
        assert!(believes(92, 1440));
    }
}
