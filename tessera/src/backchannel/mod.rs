//! `tessera backchannel`.

mod call;
mod outbox;
mod serve;

use std::path::PathBuf;
use std::process::ExitCode;

use backchannel::{Keyring, Store};

use crate::failure::Failure;

/// Exchange XML with partners over pinned mutual TLS
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera backchannel serve --dir bank --listen 0.0.0.0:8443
  tessera backchannel ping --dir provider --to bank
  tessera backchannel call holdings query.xml --dir provider --to bank --subject 7f3a
  tessera backchannel outbox list --dir bank")]
pub(crate) struct Command {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    Serve(serve::Serve),
    Call(Box<call::Call>),
    Ping(Box<call::Ping>),
    #[command(subcommand)]
    Outbox(outbox::Action),
}

#[derive(Debug, clap::Args)]
struct Site {
    /// Our trust directory
    #[arg(long, env = "TESSERA_DIR", value_name = "DIR")]
    dir: PathBuf,
}

pub(crate) fn run(command: Command) -> Result<ExitCode, Failure> {
    match command.action {
        Action::Serve(serve) => serve.run(),
        Action::Call(call) => call.run(),
        Action::Ping(ping) => ping.run(),
        Action::Outbox(action) => action.run(),
    }
}

impl Site {
    fn keyring(&self) -> Result<Keyring, Failure> {
        Keyring::open(&self.dir).map_err(Failure::usage)
    }
}

fn store_of(keyring: &Keyring) -> Result<Store, Failure> {
    Store::open(keyring.current().store_url()).map_err(Failure::usage)
}
