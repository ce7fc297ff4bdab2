//! The `tessera` command: argument parsing, printing and the demo.
//!
//! To embed Tessera in a program, use `sfi-issuer`, `asp-receiver` or `backchannel`.

#![allow(dead_code)]

mod audit;
mod backchannel;
mod console;
mod failure;
mod grant;
mod manual;
mod moment;
mod service;
mod shutdown;
mod speed;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

#[doc(hidden)]
pub use speed::speed_rows;

/// Hands signed-in customers from a bank to its service providers.
#[derive(Debug, Parser)]
#[command(name = "tessera", bin_name = "tessera", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    Backchannel(backchannel::Command),
    Grant(grant::Command),
    Audit(audit::Command),
    Speed(speed::Command),
    Completions(manual::Completions),
    Man(manual::Pages),
}

/// Runs the command with this process's arguments.
pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Backchannel(command) => backchannel::run(command),
        Command::Grant(command) => grant::run(command),
        Command::Speed(command) => speed::run(command),
        Command::Audit(command) => audit::run(command),
        Command::Completions(command) => manual::completions(command, Arguments::command()),
        Command::Man(command) => manual::pages(command, Arguments::command()),
    };
    outcome.unwrap_or_else(|failure| {
        eprintln!("error: {failure}");
        failure.status()
    })
}
