//! `tessera circulator`.

mod certify;
mod ledger;
mod plot;
mod serve;
mod simulate;
mod statement;
pub(crate) mod table;

use std::path::PathBuf;
use std::process::ExitCode;

use tessera_circulator::{Circulator, Error};

use crate::failure::Failure;

/// Run pay-per-use access at the bank: issue chains, visit providers, keep the ledger
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera circulator serve --dir bank --listen 0.0.0.0:8443 --wallets 127.0.0.1:8080
  tessera circulator certify alice.pub --dir bank --user alice > alice.cert
  tessera circulator statement --dir bank --csv
  tessera circulator simulate")]
pub(crate) struct Command {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    Serve(serve::Serve),
    Certify(certify::Certify),
    Collect(ledger::Collect),
    Statement(statement::Statement),
    Settle(ledger::Settle),
    Chains(ledger::Chains),
    Freeze(ledger::Freeze),
    Simulate(simulate::Simulate),
}

#[derive(Debug, clap::Args)]
struct Bank {
    /// The bank's trust directory
    #[arg(long, env = "TESSERA_DIR", value_name = "DIR")]
    dir: PathBuf,
}

pub(crate) fn run(command: Command) -> Result<ExitCode, Failure> {
    match command.action {
        Action::Serve(serve) => serve.run(),
        Action::Certify(certify) => certify.run(),
        Action::Collect(collect) => return collect.run(),
        Action::Statement(statement) => statement.run(),
        Action::Settle(settle) => settle.run(),
        Action::Chains(chains) => chains.run(),
        Action::Freeze(freeze) => freeze.run(),
        Action::Simulate(simulate) => simulate.run(),
    }
    .map(|()| ExitCode::SUCCESS)
}

impl Bank {
    fn circulator(&self) -> Result<Circulator, Failure> {
        Circulator::open(&self.dir).map_err(Failure::usage)
    }
}

fn failure(error: Error) -> Failure {
    match error {
        Error::ReferenceUsed(_) => Failure::refused(error),
        _ => Failure::usage(error),
    }
}
