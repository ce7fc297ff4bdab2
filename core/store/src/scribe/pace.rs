//! How long a batch waits for more.
//!
//! A flush costs more processor time than the writes in it, so a batch waits, in proportion to the
//! usual size: a lone caller's never, and a few callers' hardly at all. Once all the usual callers
//! are in, waiting would only hold them up. So only every eighth batch waits on, to count them.

use std::time::Duration;

/// A batch of this size waits for no more.
const ENOUGH: usize = 32;
/// Audit records alone are cheap to commit, so fewer callers need stand still for them.
const ENOUGH_RECORDS: usize = 20;
const WAIT_FOR_EACH: Duration = Duration::from_micros(200);
const COUNT_EVERY: u8 = 8;

#[derive(Default)]
pub(super) struct Pace {
    usual: usize,
    since_count: u8,
    /// Whether the last batch held nothing but audit records.
    pub(super) only_records: bool,
}

impl Pace {
    /// The size at which the next batch stops waiting.
    pub(super) fn enough(&self) -> usize {
        let most = if self.only_records {
            ENOUGH_RECORDS
        } else {
            ENOUGH
        };
        match self.since_count {
            0 => most,
            _ => self.usual.min(most),
        }
    }

    /// One caller may have two entries in a batch: a write and its audit record.
    pub(super) fn patience(&self) -> Duration {
        WAIT_FOR_EACH * self.usual.saturating_sub(2) as u32
    }

    pub(super) fn note(&mut self, size: usize) {
        if self.since_count == 0 || !(self.usual / 2..self.usual).contains(&size) {
            self.usual = size.min(ENOUGH);
        }
        self.since_count = (self.since_count + 1) % COUNT_EVERY;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For the batch after these: how many it waits for, and for how many microseconds.
    fn after(sizes: &[usize]) -> (usize, u128) {
        let mut pace = Pace::default();
        sizes.iter().for_each(|&size| pace.note(size));
        (pace.enough(), pace.patience().as_micros())
    }

    #[test]
    fn a_lone_caller_waits_for_nobody_and_a_crowd_not_long() {
        assert_eq!([&[][..], &[1], &[2, 1, 2]].map(|it| after(it).1), [0; 3]);
        assert_eq!(after(&[4]), (4, 400));
        assert_eq!(after(&[256]), (32, 6000));
    }

    #[test]
    fn audit_records_alone_wait_for_fewer() {
        let mut pace = Pace {
            only_records: true,
            ..Pace::default()
        };
        assert_eq!(pace.enough(), 20);
        pace.note(64);
        assert_eq!(pace.enough(), 20);
    }

    #[test]
    fn the_usual_size_follows_a_count_a_rise_and_a_steep_fall() {
        assert_eq!(after(&[12, 7]), (12, 2000));
        assert_eq!(after(&[12, 14]), (14, 2400));
        assert_eq!(after(&[32, 1]), (1, 0));
        assert_eq!(after(&[12; 8]), (32, 2000));
        assert_eq!(after(&[12, 12, 12, 12, 12, 12, 12, 12, 7]), (7, 1000));
    }
}
