//! `tessera grant`.

use std::process::ExitCode;

use crate::failure::Failure;

#[derive(Debug, clap::Args)]
pub(crate) struct Command {}

pub(crate) fn run(_: Command) -> Result<ExitCode, Failure> {
    Err(Failure::usage("`tessera grant` is not in this build"))
}
