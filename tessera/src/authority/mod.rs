//! `tessera authority`: running one of a quorum's authorities.

mod keys;
mod mandates;
mod serve;
mod status;
mod users;

use tessera_cli::Result;

/// Run an authority: one of several that check users and sign together
#[derive(Debug, clap::Subcommand)]
#[command(after_help = "\
Examples:
  tessera authority join retail --dir a1 --as A1 --threshold 2 \\
      --authority A1=https://a1.example:8443 --authority A2=https://a2.example:8443
  tessera authority serve --dir a1 --listen 0.0.0.0:8443 --backchannel 0.0.0.0:9443
  tessera authority generate retail --dir a1
  tessera authority enrol alice --dir a1 --password --totp")]
pub(crate) enum Command {
    Serve(serve::Serve),
    Status(status::Status),
    Join(keys::Join),
    Generate(keys::Generate),
    Refresh(keys::Refresh),
    Import(keys::Import),
    Export(keys::Export),
    Enrol(users::Enrol),
    Remove(users::Remove),
    Unlock(users::Unlock),
    Users(users::List),
    Accept(mandates::Accept),
    Withdraw(mandates::Withdraw),
}

pub(crate) fn run(command: Command) -> Result {
    match command {
        Command::Serve(serve) => serve.run(),
        Command::Status(status) => status.run(),
        Command::Join(join) => join.run(),
        Command::Generate(generate) => generate.run(),
        Command::Refresh(refresh) => refresh.run(),
        Command::Import(import) => import.run(),
        Command::Export(export) => export.run(),
        Command::Enrol(enrol) => enrol.run(),
        Command::Remove(remove) => remove.run(),
        Command::Unlock(unlock) => unlock.run(),
        Command::Users(list) => list.run(),
        Command::Accept(accept) => accept.run(),
        Command::Withdraw(withdraw) => withdraw.run(),
    }
}
