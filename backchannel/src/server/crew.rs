//! Runs jobs on threads that may block, several to a wake-up.
//!
//! Waking a thread for each request costs a good part of what a quick one takes. So one thread for
//! each core works through a queue. Since any of them may be held up in a handler, a job that has
//! waited for [`PATIENCE`] brings in another.

use std::collections::VecDeque;
use std::num::NonZero;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::oneshot;

const PATIENCE: Duration = Duration::from_millis(5);

pub(super) struct Crew {
    queue: Mutex<Queue>,
    cores: usize,
}

#[derive(Default)]
struct Queue {
    waiting: VecDeque<Box<dyn FnOnce() + Send>>,
    /// How many jobs have left the queue.
    started: u64,
    threads: usize,
}

/// A job's place in the queue. Dropping it makes sure of a thread for the job.
struct Place<'a> {
    crew: &'a Arc<Crew>,
    runtime: Handle,
    number: u64,
}

impl Crew {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self {
            queue: Mutex::default(),
            cores: std::thread::available_parallelism().map_or(1, NonZero::get),
        })
    }

    /// Gives what `job` sends, then or later, or `None` if it panics first.
    pub(super) async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        job: impl FnOnce(oneshot::Sender<T>) + Send + 'static,
    ) -> Option<T> {
        let (sender, mut result) = oneshot::channel();
        let place = self.enqueue(Box::new(move || job(sender)));
        // The other requests that have arrived join the queue first.
        tokio::task::yield_now().await;
        place.call_up_to(self.cores);
        loop {
            if let Ok(result) = tokio::time::timeout(PATIENCE, &mut result).await {
                return result.ok();
            }
            // The thread takes the oldest job, which may be another's, and may block in it.
            if !place.call_up_to(usize::MAX) {
                return result.await.ok();
            }
        }
    }

    fn enqueue<'a>(self: &'a Arc<Self>, job: Box<dyn FnOnce() + Send>) -> Place<'a> {
        let mut queue = self.queue();
        queue.waiting.push_back(job);
        Place {
            crew: self,
            runtime: Handle::current(),
            number: queue.started + queue.waiting.len() as u64,
        }
    }

    fn work(&self) {
        loop {
            let mut queue = self.queue();
            let Some(job) = queue.waiting.pop_front() else {
                queue.threads -= 1;
                return;
            };
            queue.started += 1;
            drop(queue);
            _ = catch_unwind(AssertUnwindSafe(job));
        }
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Place<'_> {
    /// Brings in a thread if the job still waits and fewer than `most` are at work. Tells whether
    /// it still waits.
    fn call_up_to(&self, most: usize) -> bool {
        let mut queue = self.crew.queue();
        let waits = queue.started < self.number;
        if waits && queue.threads < most {
            queue.threads += 1;
            drop(queue);
            let crew = Arc::clone(self.crew);
            self.runtime.spawn_blocking(move || crew.work());
        }
        waits
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.call_up_to(usize::MAX);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Barrier, mpsc};

    use actix_web::rt::System;
    use futures_util::FutureExt;
    use futures_util::future::join_all;

    use super::*;

    const LONG: Duration = Duration::from_secs(30);

    #[test]
    fn jobs_that_block_do_not_hold_up_the_rest() {
        let crew = Crew::new();
        let count = crew.cores + 8;
        let all_running = Arc::new(Barrier::new(count));
        let jobs = (0..count).map(|n| {
            let all_running = Arc::clone(&all_running);
            crew.run(move |sender| {
                all_running.wait();
                sender.send(n).unwrap();
            })
        });
        let runtime = std::mem::ManuallyDrop::new(System::new());
        let results = runtime.block_on(async { tokio::time::timeout(LONG, join_all(jobs)).await });
        assert_eq!(results.unwrap(), (0..count).map(Some).collect::<Vec<_>>());
    }

    #[test]
    fn a_job_runs_though_the_threads_that_it_called_block_in_older_ones() {
        let crew = Crew::new();
        let release = Arc::new(Barrier::new(crew.cores + 5));
        let runtime = std::mem::ManuallyDrop::new(System::new());
        runtime.block_on(async {
            let block = |_| {
                let release = Arc::clone(&release);
                crew.enqueue(Box::new(move || _ = release.wait()))
            };
            let _older: Vec<_> = (0..crew.cores + 4).map(block).collect();
            let job = crew.run(|sender| _ = sender.send(1));
            assert_eq!(tokio::time::timeout(LONG, job).await, Ok(Some(1)));
        });
        release.wait();
    }

    #[test]
    fn a_job_runs_though_its_caller_has_gone() {
        let (crew, (ran, heard)) = (Crew::new(), mpsc::channel());
        System::new().block_on(async {
            let abandoned = crew.run::<()>(move |_| ran.send(()).unwrap());
            assert_eq!(abandoned.now_or_never(), None);
            assert_eq!(heard.recv_timeout(LONG), Ok(()));
        });
    }

    #[test]
    fn a_panic_fails_only_its_own_job() {
        let crew = Crew::new();
        System::new().block_on(async {
            assert_eq!(crew.run::<u8>(|_| panic!()).await, None);
            assert_eq!(crew.run(|sender| _ = sender.send(1)).await, Some(1));
        });
    }
}
