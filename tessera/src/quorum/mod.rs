//! `tessera quorum`: what a dealer, a provider and a bank do with a quorum of authorities.

pub(crate) mod arguments;
mod bank;
mod deal;
mod links;
mod namesakes;
mod policy;

use std::process::ExitCode;

use crate::failure::Failure;

/// Deal a threshold key, enlist a quorum of authorities, or have one sign tokens
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera quorum enlist retail.quorum --dir provider
  tessera quorum link 'alice@A1|asmith@A2|al@A3' --account 1001 --dir provider
  tessera quorum mandate retail --dir bank --to planner > bank.mandate")]
pub(crate) struct Command {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    Deal(deal::Deal),
    Enlist(policy::Enlist),
    Policy(policy::Show),
    Link(links::Link),
    Unlink(links::Unlink),
    Links(links::List),
    Mandate(bank::Write),
    Metadata(bank::Metadata),
    Token(bank::Token),
}

pub(crate) fn run(command: Command) -> Result<ExitCode, Failure> {
    match command.action {
        Action::Deal(deal) => deal.run(),
        Action::Enlist(enlist) => enlist.run(),
        Action::Policy(show) => show.run(),
        Action::Link(link) => link.run(),
        Action::Unlink(unlink) => unlink.run(),
        Action::Links(list) => list.run(),
        Action::Mandate(mandate) => mandate.run(),
        Action::Metadata(metadata) => metadata.run(),
        Action::Token(token) => token.run(),
    }?;
    Ok(ExitCode::SUCCESS)
}

impl From<tessera_authority::Error> for Failure {
    fn from(error: tessera_authority::Error) -> Self {
        if error.is_refusal() {
            Self::refused(error)
        } else {
            Self::usage(error)
        }
    }
}
