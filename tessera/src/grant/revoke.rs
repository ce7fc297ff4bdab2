//! `tessera grant revoke`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use jiff::Timestamp;
use serde_json::json;
use tessera_delegation::{Link, Principal, RevocationList, Trust, Validity, limits};
use tessera_keyring::{Fingerprint, settings};

use super::list::History;
use super::{Given, as_saved, load_trust};
use crate::console;
use crate::failure::Failure;
use crate::trail;

/// Revoke a grant, or take in another party's revocation list
///
/// Servers that use this directory obey within a second. Standard output gets a signed list of all
/// that this directory has revoked, for other verifiers to --import.
#[derive(Debug, clap::Args)]
#[command(
    group(clap::ArgGroup::new("what").required(true).args(["file", "id", "import", "publish"])),
    after_help = "\
Examples:
  tessera grant revoke printer.proof --dir acme > acme.revoked
  tessera grant revoke 'http://tessera.localhost:7878/import?page=...' --dir bank
  tessera grant revoke --import acme.revoked --dir bank
  tessera grant revoke printer.proof --link 2 --dir bank     # refuse a link that someone else signed"
)]
pub(super) struct Command {
    /// A share link, a file with a proof or a link, or - for standard input
    ///
    /// Of a proof, the last grant that this directory signed is revoked. The owner of a share revokes
    /// just the link given, whoever made it.
    #[arg(value_name = "LINK|FILE")]
    file: Option<PathBuf>,
    /// The trust directory
    #[arg(long, env = "TESSERA_DIR", value_name = "DIR")]
    dir: PathBuf,
    /// Revoke this link of the proof instead, as `explain` numbers them
    #[arg(long, value_name = "NUMBER", conflicts_with_all = ["id", "import", "publish"])]
    link: Option<usize>,
    /// Revoke the grant with this id, which `list` shows
    #[arg(long, value_name = "ID")]
    id: Option<Fingerprint>,
    #[command(flatten)]
    history: History,
    /// Take in the list in this file
    #[arg(long, value_name = "FILE")]
    import: Option<PathBuf>,
    /// Revoke nothing more; only print a fresh list
    #[arg(long)]
    publish: bool,
    /// How long the list counts as current, for grants issued with --require-list
    #[arg(long, value_name = "DURATION", default_value = "24h")]
    current_for: settings::Duration,
    /// Print the outcome as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(command: Command) -> Result<ExitCode, Failure> {
    let mut trust = load_trust(&command.dir)?;
    if let Some(path) = &command.import {
        return import(&mut trust, path, command.json);
    }
    let chosen = match (&command.file, command.id) {
        (Some(path), _) => {
            let link = choose(&trust, path, command.link)?;
            let holder = trust.names().describe(&link.grant.statement().subject);
            revoke(&mut trust, link.id, &format!(" to {holder}"))?;
            Some(link.id)
        }
        (None, Some(id)) => Some(revoke_by_id(&mut trust, id, &command.history).map(|()| id)?),
        (None, None) => None,
    };
    let lists = trust
        .publish(Validity::starting(
            Timestamp::now(),
            command.current_for.get(),
        ))
        .map_err(Failure::usage)?;
    let lists: Vec<_> = lists.iter().map(ToString::to_string).collect();
    if command.json {
        console::print_json(&json!({"revoked": chosen, "lists": lists}))
    } else {
        console::print(lists.join("\n"))
    }?;
    Ok(ExitCode::SUCCESS)
}

fn revoke_by_id(trust: &mut Trust, id: Fingerprint, history: &History) -> Result<(), Failure> {
    match history.knows(trust, id) {
        Ok(true) => revoke(trust, id, ""),
        Ok(false) => Err(Failure::refused(format!(
            "this directory knows of no grant {id}, so nothing was revoked. `tessera grant list` \
             shows its own; for any other, give the link or the proof itself"
        ))),
        // A trail that is down or damaged must not keep a grant alive.
        Err(cause) => {
            trust.revoke(id).map_err(Failure::usage)?;
            Err(Failure::refused(format!(
                "the id {id} is refused from now on, but it is not known to be a grant's: {cause}"
            )))
        }
    }
}

fn revoke(trust: &mut Trust, id: Fingerprint, to_whom: &str) -> Result<(), Failure> {
    trust.revoke(id).map_err(Failure::usage)?;
    eprintln!("Revoked grant {id}{to_whom}.");
    // After the act: a store that is down must not keep a grant alive.
    let event = trail::event("grant", "revoke").with("grant", id.to_string());
    trail::record(trust.directory(), event)
}

fn choose(trust: &Trust, path: &Path, number: Option<usize>) -> Result<Link, Failure> {
    let given = Given::read(path)?;
    let (is_share_link, proof) = (given.is_share_link, given.sound(path)?);
    let (links, owner) = (proof.proof().links(), &proof.proof().claim().issuer);
    let is_our_share = is_share_link && trust.issuers().iter().any(|key| key.is(owner));
    let number = number.or(is_our_share.then_some(links.len()));
    let ours = |link: &Link| {
        trust
            .issuers()
            .iter()
            .any(|key| key.key_fingerprint() == link.signer)
    };
    let chosen = links
        .iter()
        .rfind(|link| number.map_or_else(|| ours(link), |number| number == link.number));
    chosen.cloned().ok_or_else(|| match number {
        Some(number) => Failure::usage(format!("there is no link {number}: the proof has {}", links.len())),
        None => Failure::refused("this directory signed no link of that proof; to refuse another's link here, name it with --link"),
    })
}

fn import(trust: &mut Trust, path: &Path, json: bool) -> Result<ExitCode, Failure> {
    let bytes = as_saved(console::read(path, limits::LIST_BYTES)?, limits::LIST_BYTES);
    // During a rollover there is one list for each signing key, in the transport encoding.
    let texts: Vec<&[u8]> = match bytes.trim_ascii() {
        text @ [b'{', ..] if bytes.len() <= limits::LIST_BYTES => {
            text.split_inclusive(|byte| *byte == b'}').collect()
        }
        _ => vec![&bytes],
    };
    let lists = texts
        .into_iter()
        .map(RevocationList::parse)
        .collect::<Result<Vec<_>, _>>();
    let lists = lists.map_err(|error| Failure::refused(format!("{}: {error}", path.display())))?;
    for list in &lists {
        trust.import(list).map_err(Failure::usage)?;
        let signer = trust.names().describe(&Principal::key_hash(list.signer()));
        eprintln!(
            "Took in the list of {signer}, current {}. Grants revoked: {}.",
            list.current(),
            list.revoked().len()
        );
        trail::record(
            trust.directory(),
            trail::event("grant", "import").with("signer", list.signer().to_string()),
        )?;
    }
    if json {
        let describe = |list: &RevocationList| json!({"signer": list.signer(), "revoked": list.revoked().collect::<Vec<_>>()});
        console::print_json(&json!({"imported": lists.iter().map(describe).collect::<Vec<_>>()}))?;
    }
    Ok(ExitCode::SUCCESS)
}
