//! The commands by which an authority agrees to sign a bank's tokens.

use std::path::PathBuf;

use jiff::Timestamp;
use tessera_authority::Mandate;
use tessera_cli::{Dir, Result};

use crate::quorum::arguments::{Confirmation, describe_mandate, read};

/// Agree to sign a bank's tokens, for the providers in its mandate
///
/// The bank must be pinned as a partner. The mandate replaces that bank's earlier one.
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  tessera authority accept bank.mandate --dir a1 --fingerprint 91d4…"
)]
pub(crate) struct Accept {
    /// The output of `tessera quorum mandate`, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    dir: Dir,
    #[command(flatten)]
    confirmation: Confirmation,
}

impl Accept {
    pub(super) fn run(self) -> Result {
        let mandate = Mandate::read(&read(&self.file)?)?;
        self.confirmation.require(
            &describe_mandate(&mandate),
            mandate.fingerprint()?,
            "the bank's security staff",
        )?;
        let bank = mandate.accept(&self.dir.path, Timestamp::now())?;
        eprintln!("This authority now helps to sign the tokens of `{bank}`.");
        Ok(())
    }
}

/// Stop signing a bank's tokens, at once
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  tessera authority withdraw bank --dir a1")]
pub(crate) struct Withdraw {
    /// The bank's name as a partner
    bank: String,
    #[command(flatten)]
    dir: Dir,
}

impl Withdraw {
    pub(super) fn run(self) -> Result {
        let directory = self.dir.public()?;
        Mandate::withdraw(&directory, directory.partner(&self.bank)?)?;
        eprintln!(
            "This authority no longer signs the tokens of `{}`.",
            self.bank
        );
        Ok(())
    }
}
