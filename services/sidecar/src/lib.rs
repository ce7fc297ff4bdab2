//! The issuer as a JSON API, for portals that are not written in Rust.
//!
//! Run it as `tessera issuer serve`. Its Rust API is internal, and may change in any release.
//!
//! A caller can get a token for any user. A [`Listener`] is therefore either a Unix socket or
//! pinned mutual TLS, and there is no other kind.

mod api;
mod fault;
mod listener;
mod messages;
mod server;

pub use listener::{Error, Listener};
pub use server::Sidecar;

/// The API's OpenAPI 3.0 description, in JSON.
pub const OPENAPI: &str = include_str!("../openapi.json");
