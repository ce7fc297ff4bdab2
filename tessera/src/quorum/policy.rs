//! The commands that set and show a policy.

use std::path::PathBuf;

use serde_json::json;
use tessera_authority::{Policy, Quorum, QuorumFile};
use tessera_cli::{Dir, Failure, Json, Result, console};
use tessera_keyring::Certificate;
use tessera_operator::quorums::{self, Enlistment};

use super::arguments::{Confirmation, as_json, describe, read};

/// Pin a quorum's key, and add the quorum to our sign-in policy
///
/// Any one quorum in the policy can vouch for a person. Clients try them in the order enlisted.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera quorum enlist retail.quorum --dir provider --fingerprint 5e0c…
  tessera quorum enlist retail.quorum --dir bank --for-tokens --certificate from-our-ca.crt")]
pub(crate) struct Enlist {
    /// The quorum file from an authority or the dealer, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    dir: Dir,
    #[command(flatten)]
    confirmation: Confirmation,
    /// Our name for the quorum [default: the one in the file]
    #[arg(long = "as", value_name = "NAME")]
    name: Option<String>,
    /// At a bank: pin it as the signer of our tokens, and leave the policy alone
    #[arg(long)]
    for_tokens: bool,
    /// Use this certificate for the same key, such as one from a CA
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// Replace another key that is pinned under the same name
    #[arg(long)]
    replace: bool,
    /// This authority is the one that we know by that name, at a new address; repeat for each
    #[arg(long, value_name = "AUTHORITY", value_delimiter = ',')]
    moved: Vec<String>,
}

impl Enlist {
    pub(super) fn run(self) -> Result {
        let quorum = self.quorum()?;

        self.confirmation.require(
            &describe(&quorum),
            quorum.key().fingerprint(),
            "the authorities",
        )?;

        let how = Enlistment {
            for_tokens: self.for_tokens,
            replace: self.replace,
            moved: &self.moved,
        };
        quorums::enlist(&self.dir.path, &quorum, how)?;
        let next = if self.for_tokens {
            "Send its authorities a `tessera quorum mandate`"
        } else {
            "Give people accounts with `tessera quorum link`"
        };
        eprintln!("Enlisted `{}`. {next}.", quorum.name());
        Ok(())
    }

    fn quorum(&self) -> Result<Quorum> {
        let sent = QuorumFile::read(&read(&self.file)?)?;
        let certificate = self
            .certificate
            .as_ref()
            .map_or_else(|| Ok(sent.certificate().clone()), Certificate::read)?;
        if certificate.public_key() != sent.key().public_key() {
            return Err(Failure::usage(
                "that certificate is for another key than the quorum's",
            ));
        }
        let name = self.name.as_deref().unwrap_or(sent.name());
        Quorum::new(
            name,
            sent.key().sub_policy().threshold(),
            sent.addresses().clone(),
            certificate,
        )
        .map_err(Failure::usage)
    }
}

/// Show our sign-in policy
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  tessera quorum policy --dir provider")]
pub(crate) struct Show {
    #[command(flatten)]
    dir: Dir,
    #[command(flatten)]
    json: Json,
}

impl Show {
    pub(super) fn run(self) -> Result {
        let policy = Policy::of(&self.dir.public()?)?;
        if self.json.wanted {
            return console::print_json(
                &json!({ "any_of": policy.quorums().iter().map(as_json).collect::<Vec<_>>() }),
            );
        }
        if policy.quorums().is_empty() {
            return console::print("No quorum is accepted. Add one with `tessera quorum enlist`.");
        }
        let with_fingerprints = |quorum: &Quorum| {
            let (key, certificate) = (
                quorum.key().fingerprint(),
                quorum.certificate().fingerprint(),
            );
            format!(
                "{}\n  Fingerprint  {key}\n  Certificate  {certificate}",
                describe(quorum)
            )
        };
        console::print(
            policy
                .quorums()
                .iter()
                .map(with_fingerprints)
                .collect::<Vec<_>>()
                .join("\nor\n"),
        )
    }
}
