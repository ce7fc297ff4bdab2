//! `tessera circulator certify`.

use std::path::PathBuf;

use jiff::Timestamp;
use tessera_cli::{Failure, Result, console};
use tessera_keyring::settings::Duration;
use tessera_keyring::{Bundle, Directory};
use tessera_payword::{ClientCertificate, Vouched};

const MAX_KEY_FILE: usize = 1 << 20;

/// Vouch that a wallet's key is a user's, as a token service
///
/// The certificate goes to standard output. Whoever holds the wallet can then run up charges in that
/// user's name, so make sure whose key it is.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera circulator certify alice.pub --dir bank --user alice > alice.cert
  tessera circulator certify - --dir idp --to bank --user alice --for 7d")]
pub(crate) struct Certify {
    /// The public key that `tessera wallet init` printed, or - for standard input
    #[arg(value_name = "KEY")]
    key: PathBuf,
    /// The token service's trust directory
    #[arg(long, env = "TESSERA_DIR", value_name = "DIR")]
    dir: PathBuf,
    /// The user's internal id
    #[arg(long)]
    user: String,
    /// The partner that runs the circulator [default: this directory]
    #[arg(long, value_name = "NAME")]
    to: Option<String>,
    /// How long the key may draw chains
    #[arg(long = "for", value_name = "DURATION", default_value = "30d")]
    lifetime: Duration,
}

impl Certify {
    pub(super) fn run(self) -> Result {
        Vouched::check_user(&self.user)?;
        let directory = Directory::load(&self.dir)?;
        let circulator = match &self.to {
            Some(name) => directory.partner(name)?.id(),
            None => directory.id(),
        };
        let bundle = Bundle::parse(&console::read(&self.key, MAX_KEY_FILE)?, None)?;
        let key = bundle.public_key()?;
        if key.needs().is_some() {
            return Err(Failure::refused(format!(
                "the key is {}, which is too weak",
                key.kind()
            )));
        }
        if self.lifetime.get().is_zero() {
            return Err(Failure::usage("--for must be longer than zero"));
        }
        let expires = Timestamp::now().checked_add(self.lifetime.get())?;
        console::print(ClientCertificate::issue(
            &directory, circulator, &self.user, key, expires,
        )?)
    }
}
