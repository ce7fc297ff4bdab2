//! `tessera grant`.

mod check;
mod explain;
mod issue;
mod recipient;
mod revoke;

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

pub(crate) use issue::Issuance;
use serde_json::{Value, json};
use tessera_delegation::{Error, Names, Proof, Statement, Trust, Verified, limits};
use tessera_keyring::{Certificate, Directory, Usage, decode_text};

use crate::console;
use crate::failure::Failure;

const METADATA_BYTES: usize = 1024 * 1024;

/// Delegate authority, and check, explain and revoke proofs of it
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera grant issue --dir bank --to acme --tag '(reports (* set read list))' --for 10m > acme.proof
  tessera grant check acme.proof --dir bank --subject-cert acme.pem --tag '(reports read)'
  tessera grant explain acme.proof --dir bank
  tessera grant revoke acme.proof --dir bank")]
pub(crate) struct Command {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    Issue(Box<issue::Command>),
    Check(check::Command),
    Explain(explain::Command),
    Revoke(revoke::Command),
}

pub(crate) fn run(command: Command) -> Result<ExitCode, Failure> {
    match command.action {
        Action::Issue(command) => issue::run(*command),
        Action::Check(command) => check::run(command),
        Action::Explain(command) => explain::run(command),
        Action::Revoke(command) => revoke::run(command),
    }
}

pub(crate) fn load_trust(dir: &Path) -> Result<Trust, Failure> {
    Trust::load(Arc::new(Directory::load(dir).map_err(Failure::usage)?)).map_err(Failure::usage)
}

/// A sound proof from a file.
pub(crate) fn read_proof(path: &Path) -> Result<Verified, Failure> {
    try_read_proof(path)?.map_err(|error| Failure::refused(format!("{}: {error}", path.display())))
}

/// A certificate, or the first one for signing in exported metadata.
fn read_certificate(path: &Path) -> Result<Certificate, Failure> {
    Certificate::read(path).or_else(|error| {
        let metadata = path
            .is_file()
            .then(|| console::read(path, METADATA_BYTES).ok())
            .flatten();
        let imported = metadata.and_then(|bytes| tessera_metadata::import(&bytes, None).ok());
        let signing = imported
            .into_iter()
            .flat_map(|imported| imported.profile.certificates)
            .find(|(usage, _)| *usage == Usage::Signing);
        signing
            .map(|(_, certificate)| certificate)
            .ok_or_else(|| Failure::usage(error))
    })
}

/// The outer error is about the file, the inner one about the proof.
fn try_read_proof(path: &Path) -> Result<Result<Verified, Error>, Failure> {
    let bytes = console::read(path, limits::PROOF_TEXT_BYTES)?;
    Ok(Proof::parse(&as_saved(bytes, limits::PROOF_TEXT_BYTES)).and_then(|proof| proof.verify()))
}

/// Undoes what editors and PowerShell do to text. The canonical encoding is binary and starts with `(` and a digit.
fn as_saved(bytes: Vec<u8>, limit: usize) -> Vec<u8> {
    if bytes.len() > limit || matches!(bytes.as_slice(), [b'(', b'0'..=b'9', ..]) {
        return bytes;
    }
    decode_text(&bytes).map_or(bytes, String::into_bytes)
}

fn describe(proof: &Proof, names: &Names) -> Value {
    let facts = |statement: &Statement| {
        json!({
            "issuer": names.describe(&statement.issuer),
            "subject": names.describe(&statement.subject),
            "tag": statement.tag.to_string(),
            "from": statement.validity.start(),
            "until": statement.validity.end(),
            "delegable": statement.delegable,
        })
    };
    let links = proof.links().into_iter().map(|link| {
        merge(
            json!({"number": link.number, "id": link.id, "signer": link.signer}),
            facts(link.grant.statement()),
        )
    });
    merge(
        facts(proof.claim()),
        json!({"links": links.collect::<Vec<_>>()}),
    )
}

fn merge(mut first: Value, second: Value) -> Value {
    if let (Value::Object(first), Value::Object(second)) = (&mut first, second) {
        first.extend(second);
    }
    first
}
