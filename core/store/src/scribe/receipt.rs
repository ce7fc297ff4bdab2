//! The outcome of a write, for a thread that sleeps on it or a task that awaits it.

use std::fmt;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

use crate::Error;

/// The outcome of work that is under way, whether or not anyone asks for it.
#[must_use = "the work may yet fail"]
pub struct Receipt<T = ()>(Arc<Mutex<Slot<T>>>);

struct Slot<T> {
    outcome: Option<Result<T, Error>>,
    waker: Option<Waker>,
}

/// Dropped with no outcome, it reports a failure.
struct Promise<T> {
    slot: Arc<Mutex<Slot<T>>>,
    outcome: Option<Result<T, Error>>,
}

struct Unpark(Thread);

impl<T: Send + 'static> Receipt<T> {
    pub(crate) fn new() -> (Self, impl FnOnce(Result<T, Error>) + Send + 'static) {
        let slot = Arc::new(Mutex::new(Slot {
            outcome: None,
            waker: None,
        }));
        let promise = Promise {
            slot: Arc::clone(&slot),
            outcome: None,
        };
        (Self(slot), move |outcome| promise.keep(outcome))
    }

    /// Returns when the work is durable or has failed.
    pub fn wait(self) -> Result<T, Error> {
        block_on(self)
    }
}

impl<T> Future for Receipt<T> {
    type Output = Result<T, Error>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let mut slot = lock(&self.0);
        if let Some(outcome) = slot.outcome.take() {
            return Poll::Ready(outcome);
        }
        slot.waker = Some(context.waker().clone());
        Poll::Pending
    }
}

impl<T> fmt::Debug for Receipt<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receipt").finish_non_exhaustive()
    }
}

impl<T> Promise<T> {
    fn keep(mut self, outcome: Result<T, Error>) {
        self.outcome = Some(outcome);
    }
}

impl<T> Drop for Promise<T> {
    fn drop(&mut self) {
        let stopped = || Err(Error::system("the store's writer stopped"));
        let mut slot = lock(&self.slot);
        slot.outcome = Some(self.outcome.take().unwrap_or_else(stopped));
        let waker = slot.waker.take();
        drop(slot);
        waker.into_iter().for_each(Waker::wake);
    }
}

/// Finishes on this thread a future that needs no runtime, such as one that awaits [`Receipt`]s.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    let (mut future, waker) = (pin!(future), unparker());
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}

/// Wakes the calling thread.
pub(crate) fn unparker() -> Waker {
    Waker::from(Arc::new(Unpark(thread::current())))
}

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

fn lock<T>(slot: &Mutex<Slot<T>>) -> MutexGuard<'_, Slot<T>> {
    slot.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_writer_that_stops_fails_its_receipts() {
        let (receipt, send) = Receipt::<()>::new();
        thread::spawn(move || drop(send));
        let error = receipt.wait().unwrap_err();
        assert!(error.to_string().contains("writer stopped"));
    }
}
