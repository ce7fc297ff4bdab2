//! `tessera authority`: running one of a quorum's authorities.

mod keys;
mod mandates;
mod serve;
mod status;
mod users;

use std::process::ExitCode;

use crate::failure::Failure;

/// Run an authority: one of several that check users and sign together
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera authority join retail --dir a1 --as A1 --threshold 2 \\
      --authority A1=https://a1.example:8443 --authority A2=https://a2.example:8443
  tessera authority serve --dir a1 --listen 0.0.0.0:8443 --backchannel 0.0.0.0:9443
  tessera authority generate retail --dir a1
  tessera authority enrol alice --dir a1 --password --totp")]
pub(crate) struct Command {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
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

pub(crate) fn run(command: Command) -> Result<ExitCode, Failure> {
    match command.action {
        Action::Serve(serve) => serve.run(),
        Action::Status(status) => status.run(),
        Action::Join(join) => join.run(),
        Action::Generate(generate) => generate.run(),
        Action::Refresh(refresh) => refresh.run(),
        Action::Import(import) => import.run(),
        Action::Export(export) => export.run(),
        Action::Enrol(enrol) => enrol.run(),
        Action::Remove(remove) => remove.run(),
        Action::Unlock(unlock) => unlock.run(),
        Action::Users(list) => list.run(),
        Action::Accept(accept) => accept.run(),
        Action::Withdraw(withdraw) => withdraw.run(),
    }?;
    Ok(ExitCode::SUCCESS)
}
