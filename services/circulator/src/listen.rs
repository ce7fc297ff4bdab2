//! A web server for the wallets' endpoint alone.

use std::net::{SocketAddr, TcpListener};

use actix_web::App;
use tessera_web::{Listener, Server};

use crate::{Circulator, Error};

/// Serves wallets until it is dropped, and then finishes the requests in hand.
#[derive(Debug)]
#[must_use = "the server stops when this is dropped"]
pub struct Desk {
    address: SocketAddr,
    _server: Server,
}

impl Circulator {
    /// Serves [`routes`](Self::routes) on threads of its own, in plain HTTP. Chain keys pass through
    /// it, so anywhere but on loopback it belongs behind a proxy that ends TLS.
    pub fn serve_wallets(&self, listener: TcpListener) -> Result<Desk, Error> {
        let (address, routes) = (listener.local_addr().map_err(Error::Start)?, self.routes());
        let listener = Listener::plain(listener).workers(2).finish_within(5);
        let server = listener.serve("tessera-wallets", move || {
            App::new().configure(routes.clone())
        });
        Ok(Desk {
            address,
            _server: server.map_err(Error::Start)?,
        })
    }
}

impl Desk {
    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}
