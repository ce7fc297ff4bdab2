//! `tessera token`: make, check and look inside one token.

mod inspect;
mod issue;
mod verify;

use std::path::Path;
use std::process::ExitCode;

use tessera_token::{MAX_TOKEN_BYTES, Refusal};

pub(crate) use self::issue::attribute;
use crate::console::{self, printable};
use crate::failure::Failure;

/// Issue, verify or look inside a token
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera token issue --dir bank --to planner --user alice > token.txt
  tessera token inspect token.txt --dir planner
  tessera token verify token.txt --dir planner")]
pub(crate) struct Command {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    Issue(issue::Command),
    Verify(verify::Command),
    Inspect(inspect::Command),
}

pub(crate) fn run(command: Command) -> Result<ExitCode, Failure> {
    match command.action {
        Action::Issue(command) => issue::run(command),
        Action::Verify(command) => verify::run(command),
        Action::Inspect(command) => inspect::run(command),
    }
}

/// Line breaks and URL-encoding make a paste longer than its token. Reading more than `unpaste`
/// takes means that a file which was cut short is refused for its size, and never judged.
fn read_token(file: &Path) -> Result<Vec<u8>, Failure> {
    console::read(file, 4 * MAX_TOKEN_BYTES)
}

/// Prints labelled values in two columns.
fn print_facts<'a>(facts: impl IntoIterator<Item = (&'a str, &'a str)>) -> Result<(), Failure> {
    facts.into_iter().try_for_each(|(label, value)| {
        console::print(format_args!(
            "  {:<18} {}",
            printable(label),
            printable(value)
        ))
    })
}

fn explain(refusal: &Refusal) -> String {
    format!(
        "{}: {}\nremedy: {}",
        refusal.reason(),
        printable(&refusal.to_string()),
        printable(&refusal.remedy())
    )
}
