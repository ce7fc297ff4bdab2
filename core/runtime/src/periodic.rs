//! Jobs that run again and again.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use std::{fmt, io};

use tokio::task::AbortHandle;

type Job = Box<dyn FnMut() -> Duration + Send>;

/// A job that repeats until this is dropped. A run that has begun is finished.
#[must_use = "the job stops when this is dropped"]
pub struct Periodic {
    job: Arc<Mutex<Option<Job>>>,
    timer: AbortHandle,
}

/// Runs `job` on the blocking pool, with a pause of `period` before each run.
pub fn every(period: Duration, mut job: impl FnMut() + Send + 'static) -> io::Result<Periodic> {
    repeat(period, move || {
        job();
        period
    })
}

/// Runs `job` after `first`, and then after each pause that it asks for. One that panics runs again.
pub fn repeat(
    first: Duration,
    job: impl FnMut() -> Duration + Send + 'static,
) -> io::Result<Periodic> {
    const AFTER_PANIC: Duration = Duration::from_secs(1);
    let job = Arc::new(Mutex::new(Some(Box::new(job) as Job)));
    let shared = Arc::clone(&job);
    let timer = crate::handle()?.spawn(async move {
        let mut next = Some(first);
        while let Some(pause) = next {
            tokio::time::sleep(pause).await;
            let job = Arc::clone(&shared);
            let run = tokio::task::spawn_blocking(move || {
                let mut job = job.lock().unwrap_or_else(PoisonError::into_inner);
                job.as_mut().map(|job| job())
            });
            next = run.await.unwrap_or(Some(AFTER_PANIC));
        }
    });
    let timer = timer.abort_handle();
    Ok(Periodic { job, timer })
}

impl Periodic {
    /// Stops the job, and waits for a run that has begun. The job itself must not call this.
    pub fn stop(self) {
        *self.job.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

impl Drop for Periodic {
    fn drop(&mut self) {
        self.timer.abort();
        if let Ok(mut job) = self.job.try_lock() {
            *job = None;
        }
    }
}

impl fmt::Debug for Periodic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Periodic").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{self, TryRecvError};

    use super::*;

    #[test]
    fn a_job_repeats_after_a_panic_and_is_gone_once_stopped() {
        let ((ran, runs), mut count) = (mpsc::channel(), 0);
        let job = every(Duration::from_millis(1), move || {
            count += 1;
            assert_ne!(count, 2);
            ran.send(count).unwrap();
        });
        assert_eq!(Vec::from_iter(runs.iter().take(2)), [1, 3]);
        job.unwrap().stop();
        runs.try_iter().for_each(drop);
        assert_eq!(runs.try_recv(), Err(TryRecvError::Disconnected));
    }
}
