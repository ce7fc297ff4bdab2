//! The time, as something to pass in.

use std::sync::{Arc, PoisonError, RwLock};

use jiff::{SignedDuration, Timestamp};

/// A source of the current time. Clones share their setting.
#[derive(Clone, Debug, Default)]
pub struct Clock(Arc<RwLock<Reading>>);

#[derive(Clone, Copy, Debug)]
enum Reading {
    System { ahead: SignedDuration },
    Fixed(Timestamp),
}

impl Clock {
    /// The system's clock.
    pub fn system() -> Self {
        Self::default()
    }

    /// A clock that stands still until it is set or advanced.
    pub fn fixed(at: Timestamp) -> Self {
        Self(Arc::new(RwLock::new(Reading::Fixed(at))))
    }

    /// The current time.
    pub fn now(&self) -> Timestamp {
        match *self.0.read().unwrap_or_else(PoisonError::into_inner) {
            Reading::System { ahead } if ahead.is_zero() => Timestamp::now(),
            Reading::System { ahead } => shifted(Timestamp::now(), ahead),
            Reading::Fixed(at) => at,
        }
    }

    /// Moves the clock to `time`. A system clock runs on from there.
    pub fn set(&self, time: Timestamp) {
        match &mut *self.0.write().unwrap_or_else(PoisonError::into_inner) {
            Reading::System { ahead } => *ahead = time.duration_since(Timestamp::now()),
            Reading::Fixed(at) => *at = time,
        }
    }

    /// Moves the clock forward, or back if `by` is negative.
    pub fn advance(&self, by: SignedDuration) {
        match &mut *self.0.write().unwrap_or_else(PoisonError::into_inner) {
            Reading::System { ahead } => *ahead = ahead.saturating_add(by),
            Reading::Fixed(at) => *at = shifted(*at, by),
        }
    }
}

impl Default for Reading {
    fn default() -> Self {
        Self::System {
            ahead: SignedDuration::ZERO,
        }
    }
}

/// `time + by`, stopping at the ends of time.
pub(crate) fn shifted(time: Timestamp, by: SignedDuration) -> Timestamp {
    time.checked_add(by).unwrap_or(if by.is_negative() {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clones_share_the_setting() {
        let clock = Clock::fixed(Timestamp::UNIX_EPOCH);
        clock.clone().advance(SignedDuration::from_secs(5));
        assert_eq!(clock.now().as_second(), 5);
        clock.advance(SignedDuration::MAX);
        assert_eq!(clock.now(), Timestamp::MAX);
    }

    #[test]
    fn a_system_clock_can_be_shifted() {
        let clock = Clock::system();
        clock.advance(SignedDuration::from_hours(2));
        assert!(clock.now().duration_since(Timestamp::now()) > SignedDuration::from_hours(1));
    }
}
