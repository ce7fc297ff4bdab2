//! Tests of the public API.

#![allow(
    clippy::unwrap_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod bounds;
mod cast;
mod directory;
mod encoding;
mod properties;
mod prover;
mod revocation;
mod rules;
mod tags;
