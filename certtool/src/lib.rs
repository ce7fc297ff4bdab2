//! The key and certificate command: make keys, exchange and pin certificates, roll them over.
//!
//! This crate parses arguments and prints. The work is done by `tessera-keyring` and
//! `tessera-metadata`.

mod audit;
mod changes;
mod commands;
mod describe;
mod failure;
mod input;
mod issuers;
mod options;
mod report;
mod terminal;

use std::process::ExitCode;

use clap::Parser;

use crate::commands::Cli;

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    match cli.command.run().and_then(|report| report.print(cli.json)) {
        Ok(status) => status,
        Err(failure) => {
            terminal::tell(format_args!("error: {failure}"));
            failure.status()
        }
    }
}
