//! `tessera grant`.

mod check;
mod explain;
mod issue;
mod list;
mod recipient;
mod revoke;

use std::path::Path;
use std::sync::Arc;

pub(crate) use issue::Issuance;
use serde_json::{Value, json};
use tessera_cli::{Failure, Result, console};
use tessera_delegation::{Error, Names, Proof, Statement, Trust, Verified, limits};
use tessera_keyring::{Certificate, Directory, Usage, decode_text};
use tessera_share::ShareLink;

const METADATA_BYTES: usize = 1024 * 1024;

/// Delegate authority, and list, check, explain and revoke proofs of it
#[derive(Debug, clap::Subcommand)]
#[command(after_help = "\
Examples:
  tessera grant issue --dir bank --to acme --tag '(reports (* set read list))' --for 10m > acme.proof
  tessera grant check acme.proof --dir bank --subject-cert acme.pem --tag '(reports read)'
  tessera grant explain acme.proof --dir bank
  tessera grant list --dir bank
  tessera grant revoke acme.proof --dir bank")]
pub(crate) enum Command {
    Issue(Box<issue::Command>),
    List(list::Command),
    Check(check::Command),
    Explain(explain::Command),
    Revoke(revoke::Command),
}

pub(crate) fn run(command: Command) -> Result {
    match command {
        Command::Issue(command) => issue::run(*command),
        Command::List(command) => list::run(command),
        Command::Check(command) => check::run(command),
        Command::Explain(command) => explain::run(command),
        Command::Revoke(command) => revoke::run(command),
    }
}

pub(crate) fn load_trust(dir: &Path) -> Result<Trust> {
    Ok(Trust::load(Arc::new(Directory::load(dir)?))?)
}

/// A sound proof, from a share link or from a file that holds either.
pub(crate) fn read_proof(argument: &Path) -> Result<Verified> {
    Given::read(argument)?.sound(argument)
}

struct Given {
    proof: Result<Verified, Error>,
    is_share_link: bool,
}

impl Given {
    fn read(argument: &Path) -> Result<Self> {
        let (typed, limit) = (
            argument.as_os_str().as_encoded_bytes(),
            limits::PROOF_TEXT_BYTES,
        );
        let bytes = match is_share_link(typed) {
            true => typed.to_vec(),
            false => read_as_saved(argument, limit)?,
        };
        let is_share_link = is_share_link(&bytes);
        let proof = if is_share_link {
            let link = String::from_utf8_lossy(&bytes).parse::<ShareLink>();
            link.map_err(Failure::refused)?.proof().verify()
        } else {
            Proof::parse(&bytes).and_then(|proof| proof.verify())
        };
        Ok(Self {
            proof,
            is_share_link,
        })
    }

    fn sound(self, argument: &Path) -> Result<Verified> {
        self.proof.map_err(|error| match self.is_share_link {
            true => Failure::refused(format!("that link: {error}")),
            false => Failure::refused(format!("{}: {error}", argument.display())),
        })
    }
}

/// Mail programs put a link between angle brackets.
fn is_share_link(text: &[u8]) -> bool {
    let text = text.trim_ascii_start();
    let text = text.strip_prefix(b"<").unwrap_or(text);
    text.starts_with(b"http://") || text.starts_with(b"https://")
}

/// A certificate, or the first one for signing in exported metadata.
fn read_certificate(path: &Path) -> Result<Certificate> {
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

/// Undoes what editors and PowerShell do to text. The canonical encoding is binary and starts with `(` and a digit.
fn read_as_saved(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let bytes = console::read(path, limit)?.to_vec();
    if bytes.len() > limit || matches!(bytes.as_slice(), [b'(', b'0'..=b'9', ..]) {
        return Ok(bytes);
    }
    Ok(decode_text(&bytes).map_or(bytes, String::into_bytes))
}

pub(crate) fn describe(proof: &Proof, names: &Names) -> Value {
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

pub(crate) fn merge(mut first: Value, second: Value) -> Value {
    if let (Value::Object(first), Value::Object(second)) = (&mut first, second) {
        first.extend(second);
    }
    first
}
