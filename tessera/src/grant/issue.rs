//! `tessera grant issue`.

use std::path::PathBuf;

use jiff::Timestamp;
use serde_json::json;
use tessera_cli::{Result, console};
use tessera_delegation::{Proof, Tag, Trust};
use tessera_keyring::{Partner, settings};
use tessera_operator::grants::{self, Terms};

use super::recipient::Recipient;
use super::{describe, load_trust, merge, read_proof};

/// Let another key speak for this directory, or pass on part of a proof that it holds
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Tags:
  (a b)                          lists that start with a and b; a longer list is narrower
  (*)                            anything
  (* set a b)                    a or b
  (* prefix p)                   strings that start with p
  (* range numeric ge 1 le 99)   also alpha, binary, date and time; g and l exclude the limit

Examples:
  tessera grant issue --dir bank --to acme --tag '(reports (* set read list))' --for 10m > acme.proof
  tessera grant issue --dir acme --to printer --tag '(reports read)' --for 5m --proof acme.proof --no-delegate
  tessera grant issue --dir acme --to printer --tag '(pull holdings funds)' --for 5m --quoting SUBJECT --of bank")]
pub(crate) struct Command {
    #[command(flatten)]
    issuance: Issuance,
    /// What the grant is about, as an S-expression
    #[arg(long, value_name = "SEXP")]
    tag: Tag,
    /// Pass on what a hand-off grants for the user with this subject
    #[arg(
        long,
        value_name = "SUBJECT",
        requires = "of",
        conflicts_with = "proof",
        allow_hyphen_values = true
    )]
    quoting: Option<String>,
    /// The institution that handed that user off
    #[arg(long, value_name = "NAME", requires = "quoting")]
    of: Option<String>,
    /// How to write the proof
    #[arg(long, value_enum, default_value_t, conflicts_with = "json")]
    encoding: Encoding,
    /// Print the proof and what it says as JSON
    #[arg(long)]
    json: bool,
}

/// The arguments that every grant needs, but for its tag.
#[derive(Debug, clap::Args)]
pub(crate) struct Issuance {
    /// The trust directory whose signing key signs
    #[arg(long, env = "TESSERA_DIR", value_name = "DIR")]
    pub(crate) dir: PathBuf,
    #[command(flatten)]
    recipient: Recipient,
    /// How long the grant lasts, such as 90s, 10m, 8h or 30d
    #[arg(long = "for", value_name = "DURATION")]
    length: settings::Duration,
    /// A proof held by this directory, to be extended; - for standard input
    #[arg(long, value_name = "FILE")]
    proof: Option<PathBuf>,
    /// Forbid the recipient to delegate further
    #[arg(long)]
    no_delegate: bool,
    /// Have other verifiers honour the grant only while they hold a current revocation list of yours
    #[arg(long)]
    require_list: bool,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Encoding {
    /// One line of base64
    #[default]
    Transport,
    /// Indented text
    Readable,
    /// Binary
    Canonical,
}

pub(super) fn run(command: Command) -> Result {
    let trust = load_trust(&command.issuance.dir)?;
    let institution = command
        .of
        .map(|name| trust.directory().partner(&name))
        .transpose()?;
    let user = institution.zip(command.quoting.as_deref());
    let proof = command.issuance.issue(&trust, &command.tag, user)?;
    match command.encoding {
        _ if command.json => console::print_json(&merge(
            json!({"proof": proof.to_string()}),
            describe(&proof, trust.names()),
        )),
        Encoding::Transport => console::print(&proof),
        Encoding::Readable => console::print(format_args!("{:#}", proof.to_sexp())),
        Encoding::Canonical => console::write(&proof.to_sexp().canonical()),
    }
}

impl Issuance {
    /// `quoting` is an institution, and the subject of a user whom it handed off.
    pub(crate) fn issue(
        &self,
        trust: &Trust,
        tag: &Tag,
        quoting: Option<(&Partner, &str)>,
    ) -> Result<Proof> {
        let now = Timestamp::now();
        let terms = Terms {
            subject: self.recipient.principal(trust, now)?,
            partner: self.recipient.to.as_deref(),
            tag,
            length: self.length.get(),
            held: self.proof.as_deref().map(read_proof).transpose()?,
            quoting,
            delegable: !self.no_delegate,
            require_list: self.require_list,
        };
        let (proof, notes) = grants::issue(trust, &terms, now)?;
        notes.iter().for_each(|note| eprintln!("note: {note}"));
        Ok(proof)
    }
}
