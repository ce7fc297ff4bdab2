//! What the tests share: running programs, and driving a browser.

// A helper that cannot do its job fails the test that called it.
#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

mod browser;
mod database;
mod process;

pub use browser::Browser;
pub use database::new_database;
pub use process::{Daemon, Outcome, Run, free_port, wait_for_port, wait_until};
