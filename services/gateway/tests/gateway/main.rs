//! The gateway in front of small applications of the tests' own.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

mod application;
mod configuration;
mod flood;
mod forms;
mod identity;
mod login;
mod proxying;
mod sessions;
mod stopping;
mod streams;
mod temporary;
mod tls;
mod world;
