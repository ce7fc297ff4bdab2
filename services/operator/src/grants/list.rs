//! `tessera grant list`, and what a directory knows of the grants that it has issued.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Value, json};
use tessera_audit::Trail;
use tessera_delegation::{Principal, Shortfall, Trust, Validity};
use tessera_keyring::{Directory, Fingerprint, Usage};
use tessera_store::Store;

use crate::circulator::table;
use crate::console;
use crate::failure::Failure;

/// List the grants that this directory has issued, with the ids that `revoke` takes
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera grant list --dir bank
  tessera grant list --dir bank --all --json")]
pub(super) struct Command {
    /// The trust directory
    #[arg(long, env = "TESSERA_DIR", value_name = "DIR")]
    dir: PathBuf,
    /// Include the grants that have expired
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    history: History,
    /// Print the grants as JSON
    #[arg(long)]
    json: bool,
}

/// The audit trail knows of the grants of which this copy of the directory has no file.
#[derive(Debug, clap::Args)]
pub(super) struct History {
    /// An archive of the audit trail, to look for grants there too
    #[arg(long, value_name = "FILE")]
    archive: Vec<PathBuf>,
}

/// Keys, by how they are put in words.
type Keys = BTreeMap<String, Principal>;

#[derive(Serialize)]
struct Row {
    id: Fingerprint,
    state: &'static str,
    subject: String,
    tag: String,
    from: Option<Timestamp>,
    until: Option<Timestamp>,
}

pub(super) fn run(command: Command) -> Result<ExitCode, Failure> {
    let directory = Directory::load_public(&command.dir).map_err(Failure::usage)?;
    let trust = Trust::load(Arc::new(directory)).map_err(Failure::usage)?;
    let now = Timestamp::now();
    let recorded = command.history.events(&trust, r#""action":"issue""#);
    let (from_trail, keys) = (recorded.iter().flatten(), partners_keys(trust.directory()));
    let from_trail = from_trail.filter_map(|event| Row::of_event(&trust, &keys, event, now));
    let copies = trust.issued().map_err(Failure::usage)?;
    let from_copies = copies.iter().map(|link| {
        let said = link.grant.statement();
        let (subject, tag) = (&said.subject, said.tag.to_string());
        Row::new(&trust, link.id, subject, tag, said.validity, now)
    });
    let by_id: BTreeMap<_, _> = from_trail
        .chain(from_copies)
        .map(|it| (it.id, it))
        .collect();
    let mut rows: Vec<_> = by_id.into_values().collect();
    rows.retain(|row| command.all || row.state != "expired");
    rows.sort_by_key(|row| row.from);

    if command.json {
        console::print_json(&json!({"grants": rows}))?;
    } else if rows.is_empty() {
        eprintln!("There is no grant to list.");
    } else {
        let cells = rows.into_iter().map(|row| {
            let until = row.until.map_or("no end".into(), |end| end.to_string());
            let (id, state) = (row.id.to_string(), row.state.into());
            vec![id, state, until, row.subject, row.tag]
        });
        table::print(&["id", "state", "until", "to", "tag"], 5, cells)?;
    }
    recorded.map_err(|cause| Failure::refused(format!("this list may lack grants: {cause}")))?;
    Ok(ExitCode::SUCCESS)
}

impl History {
    /// Whether the grant was issued here, or has been used to fetch a shared file.
    pub(super) fn knows(&self, trust: &Trust, id: Fingerprint) -> Result<bool, Failure> {
        if trust.has_issued(id).map_err(Failure::usage)? {
            return Ok(true);
        }
        let id = id.to_string();
        let names_it = |event: &Value| {
            let used = event["grants"].as_str().filter(|_| event["kind"] == "file");
            issued_id(event).or(used).is_some_and(|it| it.contains(&id))
        };
        Ok(self.events(trust, &id)?.iter().any(names_it))
    }

    fn events(&self, trust: &Trust, containing: &str) -> Result<Vec<Value>, Failure> {
        let directory = trust.directory();
        let store = Store::open_existing(directory.store_url()).map_err(Failure::refused)?;
        let Some(store) = store else {
            return Ok(Vec::new());
        };
        let trail = Trail::new(Arc::clone(directory), store);
        let trail = self.archive.iter().fold(trail, Trail::with_archive);
        Ok(trail.select(|it| it.event.contains(containing))?.events)
    }
}

/// Those pinned now or once.
fn partners_keys(directory: &Directory) -> Keys {
    let pins = directory
        .partners()
        .flat_map(|it| it.certificates(Usage::Signing));
    let pinned = pins.map(|pin| pin.public_key().fingerprint());
    let unpinned = directory.unpinned().iter().map(|pin| pin.key);
    let revoked = directory.revocations().iter().filter_map(|it| it.key);
    let keys = pinned
        .chain(unpinned)
        .chain(revoked)
        .map(Principal::key_hash);
    keys.map(|key| (key.to_string(), key)).collect()
}

fn issued_id(event: &Value) -> Option<&str> {
    let is_issue = event["kind"] == "grant" && event["action"] == "issue";
    event["grant"].as_str().filter(|_| is_issue)
}

impl Row {
    fn of_event(trust: &Trust, keys: &Keys, event: &Value, now: Timestamp) -> Option<Self> {
        let (id, text) = (issued_id(event)?.parse().ok()?, |name| event[name].as_str());
        let limit = |word: &str, none: Timestamp| {
            let time = || text("valid")?.split_once(word)?.1.split(' ').next();
            time().and_then(|time| time.parse().ok()).unwrap_or(none)
        };
        let validity = Validity::new(
            limit("from ", Timestamp::MIN),
            limit("until ", Timestamp::MAX),
        );
        // The trail has the subject in words, and so only the start of a key's hash.
        let (to, tag) = (text("to")?, text("tag")?.to_owned());
        Some(match keys.get(to) {
            Some(key) => Self::new(trust, id, key, tag, validity, now),
            None => Self {
                subject: to.to_owned(),
                ..Self::new(trust, id, trust.primary(), tag, validity, now)
            },
        })
    }

    fn new(
        trust: &Trust,
        id: Fingerprint,
        subject: &Principal,
        tag: String,
        validity: Validity,
        now: Timestamp,
    ) -> Self {
        let state = match trust.revocations().check_own(id, subject, validity) {
            _ if validity.end().is_some_and(|end| end <= now) => "expired",
            Err(Shortfall::Unpinned) => "unpinned",
            Err(_) => "revoked",
            Ok(()) => "active",
        };
        Self {
            id,
            state,
            subject: trust.names().describe(subject),
            tag,
            from: validity.start(),
            until: validity.end(),
        }
    }
}
