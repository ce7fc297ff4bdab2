//! `tessera backchannel`.

mod call;
mod outbox;
mod serve;

use tessera_cli::Result;

/// Exchange XML with partners over pinned mutual TLS
#[derive(Debug, clap::Subcommand)]
#[command(after_help = "\
Examples:
  tessera backchannel serve --dir bank --listen 0.0.0.0:8443
  tessera backchannel ping --dir provider --to bank
  tessera backchannel call holdings query.xml --dir provider --to bank --subject 7f3a
  tessera backchannel outbox list --dir bank")]
pub(crate) enum Command {
    Serve(serve::Serve),
    Call(Box<call::Call>),
    Ping(Box<call::Ping>),
    #[command(subcommand)]
    Outbox(outbox::Action),
}

pub(crate) fn run(command: Command) -> Result {
    match command {
        Command::Serve(serve) => serve.run(),
        Command::Call(call) => call.run(),
        Command::Ping(ping) => ping.run(),
        Command::Outbox(action) => action.run(),
    }
}
