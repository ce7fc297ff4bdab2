//! How Tessera's services run a web server, and how they trust a web site that is not pinned.
//!
//! This crate is internal to Tessera, and may change in any release.

#[cfg(feature = "client")]
mod roots;
mod seats;
#[cfg(feature = "server")]
mod server_thread;

#[cfg(feature = "client")]
#[doc(hidden)]
pub use roots::Roots;
#[doc(hidden)]
pub use seats::{Seat, Seats};
#[cfg(feature = "server")]
#[doc(hidden)]
pub use server_thread::{ServerThread, Stop};
