//! `tessera speed`.

use std::process::ExitCode;

use crate::failure::Failure;

#[derive(Debug, clap::Args)]
pub(crate) struct Command {}

pub(crate) fn run(_: Command) -> Result<ExitCode, Failure> {
    Err(Failure::usage("`tessera speed` is not in this build"))
}
