//! `tessera grant issue`.

use std::io::Write as _;
use std::path::PathBuf;
use std::process::ExitCode;

use jiff::Timestamp;
use serde_json::json;
use tessera_delegation::{
    Condition, Grant, Principal, Proof, Query, Tag, Trust, Validity, Verified,
};
use tessera_keyring::{Partner, PrivateKey, Usage, settings};

use super::recipient::Recipient;
use super::{describe, load_trust, merge, read_proof};
use crate::console;
use crate::failure::Failure;
use crate::trail;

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
pub(super) struct Command {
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

pub(super) fn run(command: Command) -> Result<ExitCode, Failure> {
    let trust = load_trust(&command.issuance.dir)?;
    let institution = command
        .of
        .map(|name| trust.directory().partner(&name))
        .transpose()
        .map_err(Failure::usage)?;
    let user = institution.zip(command.quoting.as_deref());
    let proof = command.issuance.issue(&trust, &command.tag, user)?;
    match command.encoding {
        _ if command.json => console::print_json(&merge(
            json!({"proof": proof.to_string()}),
            describe(&proof, trust.names()),
        )),
        Encoding::Transport => console::print(&proof),
        Encoding::Readable => console::print(format_args!("{:#}", proof.to_sexp())),
        Encoding::Canonical => {
            let mut out = std::io::stdout();
            out.write_all(&proof.to_sexp().canonical())
                .and_then(|()| out.flush())
                .map_err(Failure::usage)
        }
    }?;
    Ok(ExitCode::SUCCESS)
}

impl Issuance {
    /// `quoting` is an institution, and the subject of a user whom it handed off.
    pub(crate) fn issue(
        &self,
        trust: &Trust,
        tag: &Tag,
        quoting: Option<(&Partner, &str)>,
    ) -> Result<Proof, Failure> {
        if tag.is_nothing() || self.length.get().is_zero() {
            return Err(Failure::usage(
                "an empty tag, or a duration of zero, would grant nothing",
            ));
        }
        let now = Timestamp::now();
        let subject = self.recipient.principal(trust, now)?;
        let held = self.proof.as_deref().map(read_proof).transpose()?;
        let (key, issuer) = match &held {
            Some(held) => holder(trust, held, now)?,
            None => self.signer(trust, quoting)?,
        };
        let validity = Validity::starting(now, self.length.get());
        let validity = trust.revocations().after_unpinning(&subject, validity);
        let grant =
            Grant::new(&issuer, &subject, tag.clone(), validity).delegable(!self.no_delegate);
        let grant = if self.require_list {
            grant.requiring(Condition::CurrentList(key.into()))
        } else {
            grant
        };
        let link = grant.sign(key).map_err(Failure::usage)?;
        let proof = held.map_or_else(|| Ok(link.clone()), |held| extend(held.proof(), &link))?;
        let id: String = link
            .links()
            .iter()
            .map(|link| link.id.to_string())
            .collect();
        let event = trail::event("grant", "issue")
            .partner(self.recipient.partner())
            .with("grant", id)
            .with("to", subject.to_string());
        trail::record(
            trust.directory(),
            event
                .with("tag", tag.to_string())
                .with("valid", validity.to_string()),
        )?;
        // A directory may be mounted read-only.
        if let Err(error) = trust.keep_issued(&link, now) {
            eprintln!("note: only the audit trail has a record of this grant: {error}");
        }
        Ok(proof)
    }

    /// During a rollover, the key in use with the recipient. A hand-off's grant is checked against the
    /// institution's pins, so there it is the key in use with the institution.
    fn signer<'a>(
        &self,
        trust: &'a Trust,
        quoting: Option<(&Partner, &str)>,
    ) -> Result<(&'a PrivateKey, Principal), Failure> {
        let directory = trust.directory();
        let recipient = self
            .recipient
            .partner()
            .and_then(|name| directory.partner(name).ok());
        let partner = quoting.map(|(institution, _)| institution).or(recipient);
        let key = partner.map_or(directory.primary_key(Usage::Signing), |partner| {
            directory.key_for(Usage::Signing, partner)
        });
        let own = Principal::from(key.certificate());
        let issuer = quoting.map_or(Ok(own.clone()), |(institution, subject)| {
            own.quoting(&Principal::user(institution.id(), subject))
        });
        Ok((key.private_key(), issuer.map_err(Failure::usage)?))
    }
}

/// Which of our keys holds the proof, and as which principal.
fn holder<'a>(
    trust: &'a Trust,
    held: &Verified,
    now: Timestamp,
) -> Result<(&'a PrivateKey, Principal), Failure> {
    let claim = held.proof().claim();
    let query = Query::new(
        &claim.subject,
        std::slice::from_ref(&claim.issuer),
        &claim.tag,
        now,
        trust.revocations(),
    );
    if let Err(denial) = held.authorize(&query)
        && matches!(denial.reason(), "expired" | "revoked")
    {
        return Err(Failure::refused(format!(
            "the proof cannot be extended: {}",
            denial.describe(trust.names())
        )));
    }
    let mut keys = trust
        .directory()
        .keys(Usage::Signing)
        .iter()
        .map(|key| key.private_key());
    keys.find_map(|key| Some((key, claim.subject.controlled_by(key.public_key())?)))
        .ok_or_else(|| {
            let (subject, us) = (
                trust.names().describe(&claim.subject),
                trust.names().describe(trust.primary()),
            );
            Failure::refused(format!(
                "the proof is held by {subject}, not by {us}; use its holder's --dir"
            ))
        })
}

fn extend(held: &Proof, link: &Proof) -> Result<Proof, Failure> {
    let longer = held.then(link).map_err(Failure::refused)?;
    let (asked, given) = (link.claim(), longer.claim());
    if given.tag.is_nothing() {
        return Err(Failure::refused(format!(
            "the proof grants {}, which has nothing in common with {}",
            held.claim().tag,
            asked.tag
        )));
    }
    if !held.claim().tag.covers(&asked.tag).unwrap_or(false) {
        eprintln!(
            "note: a link cannot widen a proof, so the result covers only {}",
            given.tag
        );
    }
    if let Some(end) = given
        .validity
        .end()
        .filter(|end| Some(*end) != asked.validity.end())
    {
        eprintln!("note: the proof that is being extended ends sooner, at {end}");
    }
    Ok(longer)
}
