//! An actix-web server for callers who have no runtime.

use std::io;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use actix_web::dev::{Server, ServerHandle};
use actix_web::rt::System;

/// A server that runs on threads of its own until this is dropped.
#[derive(Debug)]
#[must_use = "the server stops when this is dropped"]
pub struct ServerThread {
    handle: ServerHandle,
    on_drop: Stop,
    thread: Option<JoinHandle<()>>,
}

/// What becomes of the requests in progress when a server stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// They are answered, within the server's shutdown timeout.
    Finish,
    /// Their connections are closed.
    Abort,
}

impl ServerThread {
    /// Runs the server that `build` makes, and returns once that has succeeded or failed.
    pub fn start(
        name: &'static str,
        on_drop: Stop,
        build: impl FnOnce() -> io::Result<Server> + Send + 'static,
    ) -> io::Result<Self> {
        let (started, outcome) = mpsc::channel();
        let serve = move || {
            System::new().block_on(async move {
                let server = match build() {
                    Ok(server) => server,
                    Err(error) => return drop(started.send(Err(error))),
                };
                _ = started.send(Ok(server.handle()));
                if let Err(error) = server.await {
                    tracing::error!(server = name, %error, "the server has failed");
                }
            });
        };
        let thread = thread::Builder::new().name(name.into()).spawn(serve)?;
        Ok(Self {
            handle: outcome.recv().map_err(io::Error::other)??,
            on_drop,
            thread: Some(thread),
        })
    }

    /// Tells the server to stop, and does not wait for it.
    pub fn order(&self, stop: Stop) {
        // The order is sent at once; the future only waits for it, as joining does.
        drop(self.handle.stop(stop == Stop::Finish));
    }

    /// Returns when the server has stopped.
    pub fn join(&mut self) {
        if let Some(thread) = self.thread.take() {
            _ = thread.join();
        }
    }
}

impl Drop for ServerThread {
    fn drop(&mut self) {
        self.order(self.on_drop);
        self.join();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_caller_learns_why_a_server_did_not_start() {
        let failed =
            ServerThread::start("test", Stop::Abort, || Err(io::ErrorKind::AddrInUse.into()));
        assert_eq!(failed.unwrap_err().kind(), io::ErrorKind::AddrInUse);
    }
}
