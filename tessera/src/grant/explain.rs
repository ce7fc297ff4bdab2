//! `tessera grant explain`.

use std::path::PathBuf;

use jiff::Timestamp;
use serde_json::json;
use tessera_cli::{Json, Result, console, verdict};
use tessera_delegation::{Names, Principal, Query, Revocations, Tag, Trust};

use super::{describe, load_trust, merge, read_certificate, read_proof};
use crate::moment;

/// Check a proof's signatures and print it as a tree, in plain words
///
/// A link that has expired or been revoked is marked. With --tag or --subject-cert, exits 1 if the
/// proof falls short. Whose authority the proof starts from is shown, not judged: `check` does that.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera grant explain printer.proof
  tessera grant explain printer.proof --dir bank --tag '(reports write)'")]
pub(crate) struct Command {
    /// A share link, a file with a proof or a link, or - for standard input
    file: PathBuf,
    /// A trust directory, for its partners' names and its revocations
    #[arg(long, env = "TESSERA_DIR", value_name = "DIR")]
    dir: Option<PathBuf>,
    /// Mark the link that does not cover this
    #[arg(long, value_name = "SEXP")]
    tag: Option<Tag>,
    /// Say so if the proof is not about this certificate's key
    #[arg(long, value_name = "FILE")]
    subject_cert: Option<PathBuf>,
    /// Explain as of this time
    #[arg(long, value_name = "TIME", value_parser = moment::parse)]
    now: Option<Timestamp>,
    #[command(flatten)]
    json: Json,
}

pub(super) fn run(command: Command) -> Result {
    let trust = command.dir.as_deref().map(load_trust).transpose()?;
    let (no_names, no_revocations) = (Names::default(), Revocations::default());
    let names = trust.as_ref().map_or(&no_names, Trust::names);
    let revocations = trust.as_ref().map_or(&no_revocations, Trust::revocations);
    let certificate = command
        .subject_cert
        .as_deref()
        .map(read_certificate)
        .transpose()?;

    let verified = read_proof(&command.file)?;
    let (proof, now) = (verified.proof(), command.now.unwrap_or_else(Timestamp::now));
    let claim = proof.claim();
    let subject = certificate
        .as_ref()
        .map_or_else(|| claim.subject.clone(), Principal::from);
    let tag = command.tag.as_ref().unwrap_or(&claim.tag);
    let denial = verified
        .authorize(&Query::new(
            &subject,
            std::slice::from_ref(&claim.issuer),
            tag,
            now,
            revocations,
        ))
        .err();

    if command.json.wanted {
        let denial = denial.as_ref().map(|denial| {
            json!({"reason": denial.reason(), "detail": denial.describe(names), "link": denial.link().map(|link| link.number)})
        });
        console::print_json(&merge(describe(proof, names), json!({"denial": denial})))?;
    } else {
        console::print(proof.explain(names, denial.as_ref()).trim_end())?;
        if let Some(denial) = &denial {
            console::print(format_args!("\nDenied: {}.", denial.describe(names)))?;
        }
    }
    let asked = command.tag.is_some() || certificate.is_some();
    verdict(!asked || denial.is_none())
}
