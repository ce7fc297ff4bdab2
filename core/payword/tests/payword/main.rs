//! The rules, with every party in memory.
#![allow(clippy::unwrap_used, clippy::panic)]

mod experiment;
mod formats;
mod issuing;
mod market;
mod money;
mod retries;
mod route;
mod spending;
