//! The one way in and out over HTTP: a listener, a client, and a reader of bodies.
//!
//! This crate is internal to Tessera, and may change in any release.

mod body;
#[cfg(feature = "client")]
pub mod client;
#[cfg(feature = "client")]
mod roots;
mod seats;
#[cfg(feature = "server")]
mod server;
#[cfg(feature = "server")]
mod server_thread;

pub use body::{BodyError, read_body};
#[cfg(feature = "client")]
pub use roots::Roots;
pub use seats::{Seat, Seats};
#[cfg(feature = "server")]
pub use server::{Endpoint, Listener, Server, client_certificate};
#[cfg(feature = "server")]
pub use server_thread::{ServerThread, Stop};
