//! Runs requests on a few threads that may block.
//!
//! Waking a thread for each request, and again for each write that it waits for, costs a good part
//! of what a request takes. So one thread for each core works through a queue, and a job that awaits
//! something gives its thread up. Any of them may be held up in a handler or a key, so a spare thread
//! watches the queue, and joins in when a job has waited too long.

use std::collections::VecDeque;
use std::fmt;
use std::num::NonZero;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Wake, Waker};
use std::thread;
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tokio::sync::oneshot;

const PATIENCE: Duration = Duration::from_millis(5);
/// A thread with nothing to do for this long ends.
const LINGER: Duration = Duration::from_secs(10);
const MOST_THREADS: usize = 1024;

/// Callers bound how many jobs they give it. Clones share their threads.
#[derive(Clone)]
pub struct Crew(Arc<Shared>);

struct Shared {
    queue: Mutex<Queue>,
    called: Condvar,
    cores: usize,
}

#[derive(Default)]
struct Queue {
    /// Jobs that go on after a wait come first, since they hold memory and are nearly done.
    resumed: VecDeque<(Instant, Arc<Job>)>,
    fresh: VecDeque<(Instant, Arc<Job>)>,
    threads: usize,
    busy: usize,
    asleep: usize,
    /// Sleepers that have been called, and have yet to wake.
    calls: usize,
    /// Whether a thread is waiting for a job to become overdue.
    watched: bool,
}

struct Job {
    crew: Arc<Shared>,
    runtime: Handle,
    work: Mutex<Option<Pin<Box<dyn Future<Output = ()> + Send>>>>,
}

/// Dropping it makes sure of a thread for what is in the queue.
struct Call<'a>(&'a Arc<Shared>);

impl Crew {
    /// Gives what `job` returns, or `None` if it panics. The job goes on if its caller leaves.
    ///
    /// A job that is large should come in a box, or it is copied several times on its way.
    pub async fn run<T: Send + 'static>(
        &self,
        job: impl Future<Output = T> + Send + 'static,
    ) -> Option<T> {
        let (sender, outcome) = oneshot::channel();
        let call = self.enqueue(async move { _ = sender.send(job.await) });
        // The other requests that have arrived join the queue first.
        tokio::task::yield_now().await;
        drop(call);
        outcome.await.ok()
    }

    /// Starts a job that has its own way to answer, without waiting for others to join it.
    pub fn start(&self, job: impl Future<Output = ()> + Send + 'static) {
        drop(self.enqueue(job));
    }

    fn enqueue(&self, job: impl Future<Output = ()> + Send + 'static) -> Call<'_> {
        let job = Arc::new(Job {
            crew: Arc::clone(&self.0),
            runtime: Handle::current(),
            work: Mutex::new(Some(Box::pin(job))),
        });
        self.0.queue().fresh.push_back((Instant::now(), job));
        Call(&self.0)
    }
}

impl Default for Crew {
    fn default() -> Self {
        Self(Arc::new(Shared {
            queue: Mutex::default(),
            called: Condvar::new(),
            cores: thread::available_parallelism().map_or(1, NonZero::get),
        }))
    }
}

impl fmt::Debug for Crew {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Crew").finish_non_exhaustive()
    }
}

impl Shared {
    /// Calls a thread if a job waits, unless one is on its way. With every core taken, one is
    /// called only to watch.
    fn call(self: &Arc<Self>, mut queue: MutexGuard<'_, Queue>) {
        let looking = queue.threads + queue.calls - queue.busy - queue.asleep;
        let is_covered = looking > 0 || (queue.watched && queue.busy >= self.cores);
        if queue.oldest().is_none() || is_covered {
            return;
        }
        if queue.asleep > queue.calls {
            queue.calls += 1;
            drop(queue);
            self.called.notify_one();
        } else if queue.threads < MOST_THREADS {
            let (crew, thread) = (Arc::clone(self), thread::Builder::new());
            match thread
                .name("tessera-crew".into())
                .spawn(move || crew.work())
            {
                Ok(_) => queue.threads += 1,
                Err(error) => tracing::error!(%error, "a thread could not be started"),
            }
        }
    }

    fn work(self: &Arc<Self>) {
        let mut queue = self.queue();
        loop {
            let waited = queue.oldest().map(|since| since.elapsed());
            match waited.map(|waited| PATIENCE.saturating_sub(waited)) {
                Some(left) if queue.busy < self.cores || left.is_zero() => {
                    queue.busy += 1;
                    while let Some(job) = queue.pop() {
                        self.call(queue);
                        job.advance();
                        queue = self.queue();
                    }
                    queue.busy -= 1;
                }
                Some(left) if !queue.watched => {
                    queue.watched = true;
                    (queue, _) = self.sleep(queue, left);
                    queue.watched = false;
                }
                _ => {
                    let was_called;
                    (queue, was_called) = self.sleep(queue, LINGER);
                    if !was_called && queue.oldest().is_none() {
                        queue.threads -= 1;
                        return;
                    }
                }
            }
        }
    }

    /// Tells whether it was called before the time was up.
    fn sleep<'a>(
        &self,
        mut queue: MutexGuard<'a, Queue>,
        time: Duration,
    ) -> (MutexGuard<'a, Queue>, bool) {
        queue.asleep += 1;
        let woken = self
            .called
            .wait_timeout_while(queue, time, |it| it.calls == 0);
        let (mut queue, _) = woken.unwrap_or_else(PoisonError::into_inner);
        let was_called = queue.calls > 0;
        queue.calls -= usize::from(was_called);
        queue.asleep -= 1;
        (queue, was_called)
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Queue {
    fn oldest(&self) -> Option<Instant> {
        let firsts = self.resumed.front().into_iter().chain(self.fresh.front());
        firsts.map(|(since, _)| *since).min()
    }

    fn pop(&mut self) -> Option<Arc<Job>> {
        let (_, job) = self
            .resumed
            .pop_front()
            .or_else(|| self.fresh.pop_front())?;
        Some(job)
    }
}

impl Job {
    fn advance(self: Arc<Self>) {
        let (_runtime, waker) = (self.runtime.enter(), Waker::from(Arc::clone(&self)));
        let mut work = self.work.lock().unwrap_or_else(PoisonError::into_inner);
        _ = catch_unwind(AssertUnwindSafe(|| {
            let context = &mut Context::from_waker(&waker);
            if let Some(mut future) = work.take()
                && future.as_mut().poll(context).is_pending()
            {
                *work = Some(future);
            }
        }));
    }
}

impl Wake for Job {
    fn wake(self: Arc<Self>) {
        let crew = Arc::clone(&self.crew);
        let mut queue = crew.queue();
        queue.resumed.push_back((Instant::now(), self));
        crew.call(queue);
    }
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        self.0.call(self.0.queue());
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Barrier, mpsc};

    use futures_util::FutureExt;
    use futures_util::future::join_all;

    use super::*;

    const LONG: Duration = Duration::from_secs(30);

    fn finish<T>(test: impl Future<Output = T>) -> T {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        let runtime = runtime.enable_time().build().unwrap();
        runtime.block_on(async { tokio::time::timeout(LONG, test).await.unwrap() })
    }

    #[test]
    fn jobs_that_block_do_not_hold_up_the_rest() {
        let crew = Crew::default();
        let count = crew.0.cores + 8;
        let all_running = Arc::new(Barrier::new(count));
        let jobs = (0..count).map(|n| {
            let all_running = Arc::clone(&all_running);
            crew.run(async move {
                all_running.wait();
                n
            })
        });
        let expected: Vec<_> = (0..count).map(Some).collect();
        assert_eq!(finish(join_all(jobs)), expected);
    }

    #[test]
    fn a_job_goes_on_after_its_wait_though_every_thread_is_blocked() {
        let crew = Crew::default();
        let blockers = crew.0.cores + 4;
        let (blocked, release) = (Barrier::new(blockers + 1), Barrier::new(blockers + 1));
        let barriers = Arc::new((blocked, release));
        let (wake, woken) = oneshot::channel();
        let (answer, answered) = oneshot::channel();
        finish(async {
            crew.start(async { _ = answer.send(woken.await) });
            for _ in 0..blockers {
                let barriers = Arc::clone(&barriers);
                crew.start(async move { _ = (barriers.0.wait(), barriers.1.wait()) });
            }
            barriers.0.wait();
            wake.send(1).unwrap();
            assert_eq!(answered.await, Ok(Ok(1)));
        });
        barriers.1.wait();
    }

    #[test]
    fn a_job_that_awaits_holds_no_thread() {
        let (crew, count) = (Crew::default(), 2 * MOST_THREADS);
        let all_begun = Arc::new(tokio::sync::Barrier::new(count));
        let jobs = (0..count).map(|_| {
            let all_begun = Arc::clone(&all_begun);
            crew.run(async move { all_begun.wait().await })
        });
        assert!(finish(join_all(jobs)).iter().all(Option::is_some));
    }

    #[test]
    fn a_job_runs_though_its_caller_has_gone() {
        let (crew, (ran, heard)) = (Crew::default(), mpsc::channel());
        finish(async {
            let abandoned = crew.run(async move { ran.send(()).unwrap() });
            assert_eq!(abandoned.now_or_never(), None);
            assert_eq!(heard.recv_timeout(LONG), Ok(()));
        });
    }

    #[test]
    fn a_panic_fails_only_its_own_job() {
        let crew = Crew::default();
        finish(async {
            assert_eq!(crew.run::<u8>(async { panic!() }).await, None);
            assert_eq!(crew.run(async { 1 }).await, Some(1));
        });
    }
}
