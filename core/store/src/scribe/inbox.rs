//! Gathers work into batches.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use super::pace::Pace;

/// Bounds how long one transaction keeps other nodes from the chain.
const LARGEST_BATCH: usize = 256;

pub(super) struct Inbox<T> {
    state: Mutex<State<T>>,
    filled: Condvar,
}

struct State<T> {
    entries: Vec<T>,
    /// The reader sleeps until there are this many. It is 0 while the reader is awake.
    wanted: usize,
    closed: bool,
}

impl<T> Inbox<T> {
    pub(super) fn new() -> Self {
        Self {
            state: Mutex::new(State {
                entries: Vec::new(),
                wanted: 0,
                closed: false,
            }),
            filled: Condvar::new(),
        }
    }

    pub(super) fn push(&self, entry: T) {
        let mut state = self.state();
        state.entries.push(entry);
        if state.entries.len() == state.wanted {
            drop(state);
            self.filled.notify_one();
        }
    }

    pub(super) fn close(&self) {
        self.state().closed = true;
        self.filled.notify_one();
    }

    /// The batch is empty once the inbox is closed and drained.
    pub(super) fn next(&self, pace: &mut Pace) -> Vec<T> {
        let lacking = |state: &mut State<T>| state.entries.len() < state.wanted && !state.closed;
        let mut state = self.state();
        state.wanted = 1;
        let first = self.filled.wait_while(state, lacking);
        let mut state = first.unwrap_or_else(PoisonError::into_inner);

        state.wanted = pace.enough();
        let more = self
            .filled
            .wait_timeout_while(state, pace.patience(), lacking);
        let (mut state, _) = more.unwrap_or_else(PoisonError::into_inner);
        state.wanted = 0;
        let size = state.entries.len().min(LARGEST_BATCH);
        pace.note(size);
        state.entries.drain(..size).collect()
    }

    fn state(&self) -> MutexGuard<'_, State<T>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn batches_are_bounded_and_lose_nothing_that_came_before_the_end() {
        let (inbox, pace) = (Inbox::new(), &mut Pace::default());
        (0..LARGEST_BATCH + 2).for_each(|n| inbox.push(n));
        inbox.close();
        assert_eq!(inbox.next(pace), Vec::from_iter(0..LARGEST_BATCH));
        assert_eq!(inbox.next(pace), [LARGEST_BATCH, LARGEST_BATCH + 1]);
        assert!(inbox.next(pace).is_empty());
    }

    #[test]
    fn a_reader_that_sleeps_is_woken_by_an_entry_and_by_the_end() {
        let inbox = Inbox::new();
        let once_asleep = |then: &dyn Fn()| {
            thread::scope(|scope| {
                let reader = scope.spawn(|| inbox.next(&mut Pace::default()));
                while inbox.state().wanted != 1 {
                    thread::yield_now();
                }
                then();
                reader.join().unwrap()
            })
        };
        assert_eq!(once_asleep(&|| inbox.push(7)), [7]);
        assert!(once_asleep(&|| inbox.close()).is_empty());
    }
}
