//! Drives the asynchronous PostgreSQL client for blocking callers.
//!
//! Sockets live on one thread of ours, and callers only sleep until their answer is there. No
//! caller enters or drops a Tokio runtime, either of which panics inside another runtime.

use std::pin::pin;
use std::task::{Context, Poll};
use std::thread;
use std::time::Instant;

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use tokio::task::{AbortHandle, unconstrained};

use crate::Error;
use crate::database::PATIENCE;
use crate::scribe::unparker;

pub(super) struct Reactor {
    handle: Handle,
    _stop: oneshot::Sender<()>,
}

/// Work on the reactor's thread, which ends when this is dropped.
pub(super) struct Task(AbortHandle);

impl Reactor {
    pub(super) fn start() -> Result<Self, Error> {
        let (stop, stopped) = oneshot::channel::<()>();
        let (started, handle) = std::sync::mpsc::channel();
        let drive = move || match Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => {
                _ = started.send(Ok(runtime.handle().clone()));
                _ = runtime.block_on(stopped);
            }
            Err(error) => _ = started.send(Err(error)),
        };
        thread::Builder::new()
            .name("tessera-postgres".into())
            .spawn(drive)
            .map_err(Error::system)?;
        let handle = handle
            .recv()
            .map_err(Error::system)?
            .map_err(Error::system)?;
        Ok(Self {
            handle,
            _stop: stop,
        })
    }

    /// Runs a future that needs sockets or timers. `None` means that it took too long.
    pub(super) fn run<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> Option<T> {
        let running = self.handle.spawn(future);
        let _task = Task(running.abort_handle());
        wait(running)?.ok()
    }

    pub(super) fn spawn(&self, future: impl Future<Output: Send> + Send + 'static) -> Task {
        Task(self.handle.spawn(future).abort_handle())
    }
}

/// Sleeps until a future that needs no runtime is ready. `None` means that it took too long.
pub(super) fn wait<T>(future: impl Future<Output = T>) -> Option<T> {
    let deadline = Instant::now() + PATIENCE;
    let waker = unparker();
    // Inside a caller's Tokio task, a spent cooperative budget would never be renewed.
    let mut future = pin!(unconstrained(future));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Some(output);
        }
        thread::park_timeout(deadline.checked_duration_since(Instant::now())?);
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}
