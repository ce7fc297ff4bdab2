//! A bound on the requests in progress.

use std::sync::{Arc, Weak};

/// Counts requests, each of which holds a weak reference. Clones share the count.
#[derive(Clone, Debug, Default)]
pub struct Seats(Arc<()>);

/// One request in progress, until this is dropped.
#[derive(Debug)]
pub struct Seat {
    _counted: Weak<()>,
}

impl Seats {
    /// A seat, unless `most` are taken.
    pub fn take(&self, most: usize) -> Option<Seat> {
        let seat = Seat {
            _counted: Arc::downgrade(&self.0),
        };
        (Arc::weak_count(&self.0) <= most).then_some(seat)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seat_is_refused_until_one_is_given_up() {
        let seats = Seats::default();
        let (first, _second) = (seats.take(2).unwrap(), seats.clone().take(2).unwrap());
        assert!(seats.take(2).is_none());
        drop(first);
        assert!(seats.take(2).is_some());
    }
}
