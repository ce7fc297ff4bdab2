//! The seeds and the properties of the fuzz targets.
//!
//! This is an ordinary member of the workspace, so a test can run every target without libFuzzer.

#![allow(
    clippy::unwrap_used,
    clippy::panic,
    reason = "a target reports by panicking"
)]

mod keys;
mod pair;
mod reshape;
mod targets;

// The envelope's reader is private to `backchannel`, so these are symbolic links to its files.
#[allow(dead_code, unreachable_pub, reason = "only the reader is used")]
mod backchannel {
    pub(crate) mod envelope;
    pub(crate) mod fault;
    pub(crate) mod message;
}
use backchannel::fault::{Fault, FaultCode};
use backchannel::message;

pub use keys::keep_keys_in;
pub use targets::*;

/// One parser under test.
#[derive(Debug)]
pub struct Target {
    /// What `cargo fuzz` calls it.
    pub name: &'static str,
    /// Makes inputs that are all accepted.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// Panics if the input breaks a property, and otherwise says whether it was accepted.
    pub check: fn(&[u8]) -> bool,
    syntax: Option<&'static reshape::Syntax>,
}

impl Target {
    /// The input with one element, attribute, list or value removed, added, moved or replaced.
    pub fn reshape(&self, input: &[u8], seed: u32) -> Option<Vec<u8>> {
        self.syntax?.reshape(input, seed)
    }
}

/// An input whose first byte tells its target what to do with the rest.
fn with_mode(mode: u8, rest: impl AsRef<[u8]>) -> Vec<u8> {
    [&[mode], rest.as_ref()].concat()
}

/// The value. An error must be fit for a log or a terminal, whatever the input held.
#[track_caller]
fn or_refused<T>(outcome: Result<T, impl std::fmt::Display>) -> Option<T> {
    match outcome {
        Ok(value) => Some(value),
        Err(error) => {
            assert_one_line(&error.to_string());
            None
        }
    }
}

#[track_caller]
fn assert_one_line(text: &str) {
    assert!(
        !text.is_empty() && !text.contains(char::is_control),
        "not one line: {text:?}"
    );
}
