//! `tessera quorum`: what a dealer, a provider and a bank do with a quorum of authorities.

pub(crate) mod arguments;
mod bank;
mod deal;
mod links;

mod policy;

use tessera_cli::Result;

/// Deal a threshold key, enlist a quorum of authorities, or have one sign tokens
#[derive(Debug, clap::Subcommand)]
#[command(after_help = "\
Examples:
  tessera quorum enlist retail.quorum --dir provider
  tessera quorum link 'alice@A1|asmith@A2|al@A3' --account 1001 --dir provider
  tessera quorum mandate retail --dir bank --to planner > bank.mandate")]
pub(crate) enum Command {
    Deal(deal::Deal),
    Enlist(policy::Enlist),
    Policy(policy::Show),
    Link(links::Add),
    Unlink(links::Remove),
    Links(links::List),
    Mandate(bank::Write),
    Metadata(bank::Metadata),
    Token(bank::Token),
}

pub(crate) fn run(command: Command) -> Result {
    match command {
        Command::Deal(deal) => deal.run(),
        Command::Enlist(enlist) => enlist.run(),
        Command::Policy(show) => show.run(),
        Command::Link(link) => link.run(),
        Command::Unlink(unlink) => unlink.run(),
        Command::Links(list) => list.run(),
        Command::Mandate(mandate) => mandate.run(),
        Command::Metadata(metadata) => metadata.run(),
        Command::Token(token) => token.run(),
    }
}
