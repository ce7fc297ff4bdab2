//! One thread for the large messages.
//!
//! Parsing one takes tens of megabytes, which the allocator then keeps for the thread that freed
//! them. On a pool, taking turns would not be enough: each thread would come to hold that much.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{OnceLock, mpsc};
use std::thread;

use tokio::sync::oneshot;

type Job = Box<dyn FnOnce() + Send>;

/// The thread starts with the first job, and ends when this is dropped. Callers bound its queue.
#[derive(Debug, Default)]
pub(crate) struct Alone(OnceLock<mpsc::Sender<Job>>);

impl Alone {
    /// `None` means that the work panicked, or that there is no thread for it.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        let (span, (sender, outcome)) = (tracing::Span::current(), oneshot::channel());
        let job = move || _ = sender.send(span.in_scope(work));
        self.jobs()?.send(Box::new(job)).ok()?;
        outcome.await.ok()
    }

    fn jobs(&self) -> Option<&mpsc::Sender<Job>> {
        if let Some(jobs) = self.0.get() {
            return Some(jobs);
        }
        let (sender, jobs) = mpsc::channel::<Job>();
        let work = move || {
            for job in jobs {
                _ = catch_unwind(AssertUnwindSafe(job));
            }
        };
        let thread = thread::Builder::new().name("tessera-large".into());
        thread.spawn(work).ok()?;
        Some(self.0.get_or_init(|| sender))
    }
}
