//! The `tessera` command: argument parsing, printing and the demo.
//!
//! To embed Tessera in a program, use `sfi-issuer`, `asp-receiver` or `backchannel`.

mod audit;
mod authority;
mod backchannel;
mod circulator;
mod console;
mod demo;
mod doctor;
mod failure;
mod gateway;
mod grant;
mod issuer;
mod login;
mod manual;
mod moment;
mod probe;
mod quorum;
mod service;
mod share;
mod shutdown;
mod speed;
mod token;
mod trail;
mod wallet;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

#[doc(hidden)]
pub use speed::speed_rows;

/// Requests make many small allocations, and free them on other threads. That is slow with the
/// system's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Hands signed-in customers from a bank to its service providers.
#[derive(Debug, Parser)]
#[command(name = "tessera", bin_name = "tessera", version)]
#[command(after_help = "\
Examples:
  tessera demo
  tessera token issue --dir bank --to planner --user alice
  tessera probe --dir bank --to planner --user qa-1

Keys and pins are managed with `certtool`.
Exit status: 0 success; 1 refused, or a check failed; 2 wrong usage or configuration.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
#[allow(
    clippy::large_enum_variant,
    reason = "there is one, for the life of the process"
)]
enum Command {
    Demo(demo::Command),
    Token(token::Command),
    Probe(probe::Command),
    Backchannel(backchannel::Command),
    Circulator(circulator::Command),
    Gateway(gateway::Command),
    Issuer(issuer::Command),
    Grant(grant::Command),
    Doctor(doctor::Command),
    Authority(authority::Command),
    Quorum(quorum::Command),
    Login(login::Command),
    Audit(audit::Command),
    Share(share::Command),
    Speed(speed::Command),
    Wallet(wallet::Command),
    Completions(manual::Completions),
    Man(manual::Pages),
}

/// Runs the command with this process's arguments.
pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Demo(command) => demo::run(command),
        Command::Token(command) => token::run(command),
        Command::Probe(command) => probe::run(command),
        Command::Backchannel(command) => backchannel::run(command),
        Command::Circulator(command) => circulator::run(command),
        Command::Gateway(command) => gateway::run(command),
        Command::Issuer(command) => issuer::run(command),
        Command::Grant(command) => grant::run(command),
        Command::Share(command) => share::run(command),
        Command::Authority(command) => authority::run(command),
        Command::Quorum(command) => quorum::run(command),
        Command::Login(command) => login::run(command),
        Command::Speed(command) => speed::run(command),
        Command::Doctor(command) => doctor::run(command),
        Command::Wallet(command) => wallet::run(command),
        Command::Audit(command) => audit::run(command),
        Command::Completions(command) => manual::completions(command, Arguments::command()),
        Command::Man(command) => manual::pages(command, Arguments::command()),
    };
    outcome.unwrap_or_else(|failure| {
        eprintln!("error: {failure}");
        failure.status()
    })
}
