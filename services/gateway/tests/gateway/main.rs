//! The gateway in front of small applications of the tests' own.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

mod application;
mod configuration;
mod cookies;
mod directory;
mod flood;
mod forms;
mod identity;
mod login;
mod pages;
mod partners;
mod proxying;
mod sessions;
mod shared_browser;
mod stopping;
mod streams;
mod temporary;
mod throttling;
mod tls;
mod world;
