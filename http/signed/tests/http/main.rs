//! Tests of the public API, over loopback.

#![allow(
    clippy::unwrap_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod channels;
mod documents;
mod requests;
mod site;
mod tls;
