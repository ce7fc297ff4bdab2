//! Both schemes through their one interface, with every message passed as JSON.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod ceremony;
mod certificates;
mod keys;
mod policy;
mod signing;
