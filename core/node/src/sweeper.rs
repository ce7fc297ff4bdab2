//! Sweeps expired rows, at the start and then every minute. Every node may do so.
//!
//! A clock that is wrongly ahead must not free used tokens and end everyone's sessions. So no sweep
//! goes by a later time than the system's or a PostgreSQL server's, and after a jump forward there
//! is none for an hour.

use std::io;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use tessera_keyring::Clock;
use tessera_runtime::Periodic;
use tessera_store::Store;

const INTERVAL: Duration = Duration::from_secs(60);
/// A clock that gains more than this between two sweeps has jumped.
const JUMP: SignedDuration = SignedDuration::from_mins(5);

/// Holds a clock against the monotonic one.
#[derive(Default)]
struct JumpDetector {
    last: Option<(Timestamp, Instant)>,
    jumped: Option<Instant>,
}

pub(crate) fn start(store: Store, clock: Clock) -> io::Result<Periodic> {
    let mut detector = JumpDetector::default();
    tessera_runtime::repeat(Duration::ZERO, move || {
        let now = clock.now().min(Timestamp::now());
        let sweep = || store.sweep(store.server_time()?.map_or(now, |theirs| theirs.min(now)));
        if detector.believes(now, Instant::now())
            && let Err(error) = sweep()
        {
            tracing::warn!(%error, "expired rows were not swept");
        }
        INTERVAL
    })
}

impl JumpDetector {
    /// Once the grace period has really passed, the tokens from before a jump have expired by any
    /// clock.
    fn believes(&mut self, now: Timestamp, instant: Instant) -> bool {
        if let Some((before, then)) = self.last.replace((now, instant)) {
            let passed = SignedDuration::try_from(instant - then).unwrap_or(SignedDuration::MAX);
            if now.duration_since(before) > passed.saturating_add(JUMP) {
                tracing::warn!(%before, %now, "the clock has jumped; no sweeps for an hour");
                self.jumped = Some(instant);
            }
        }
        self.jumped
            .is_none_or(|jumped| instant - jumped >= Store::GRACE.unsigned_abs())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_that_jumps_forward_is_believed_only_an_hour_later() {
        let (mut watch, start) = (JumpDetector::default(), Instant::now());
        let mut believes = |minutes: u32, ahead: i64| {
            let now = Timestamp::from_second(60 * (i64::from(minutes) + ahead)).unwrap();
            watch.believes(now, start + minutes * INTERVAL)
        };
        assert!(believes(0, 0) && believes(30, 4) && believes(31, -600));
        assert!(!believes(32, 1440) && !believes(91, 1440));
        assert!(believes(92, 1440));
    }
}
