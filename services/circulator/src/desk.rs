//! A web server for the wallets' endpoint alone.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use actix_web::dev::ServerHandle;
use actix_web::{App, HttpServer, rt};

use crate::{Circulator, Error};

/// Serves wallets until it is dropped.
#[derive(Debug)]
#[must_use = "the server stops when this is dropped"]
pub struct Desk {
    address: SocketAddr,
    handle: ServerHandle,
    thread: Option<JoinHandle<()>>,
}

impl Circulator {
    /// Serves [`routes`](Self::routes) on threads of its own, in plain HTTP. Chain keys pass through
    /// it, so anywhere but on loopback it belongs behind a proxy that ends TLS.
    pub fn serve_wallets(&self, listener: TcpListener) -> Result<Desk, Error> {
        let (address, routes) = (listener.local_addr().map_err(Error::Start)?, self.routes());
        let (started, handle) = mpsc::channel();
        let serve = move || {
            rt::System::new().block_on(async move {
                let server = HttpServer::new(move || App::new().configure(routes.clone()))
                    .workers(2)
                    .disable_signals();
                let server = match server.listen(listener) {
                    Ok(server) => server.run(),
                    Err(error) => return drop(started.send(Err(error))),
                };
                let _ = started.send(Ok(server.handle()));
                if let Err(error) = server.await {
                    tracing::error!(%error, "the wallets' server failed");
                }
            });
        };
        let thread = thread::Builder::new()
            .name("tessera-wallets".into())
            .spawn(serve)
            .map_err(Error::Start)?;
        let handle = handle
            .recv()
            .map_err(io::Error::other)
            .flatten()
            .map_err(Error::Start)?;
        Ok(Desk {
            address,
            handle,
            thread: Some(thread),
        })
    }
}

impl Desk {
    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Desk {
    fn drop(&mut self) {
        // The order to stop is sent at once; the future only waits for it, as joining does.
        drop(self.handle.stop(false));
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
