//! What a directory knows of the grants that it has issued.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;
use serde_json::Value;
use tessera_audit::Trail;
use tessera_delegation::{Principal, Shortfall, Trust, Validity};
use tessera_keyring::{Directory, Fingerprint, Usage};
use tessera_store::Store;

use crate::{Failure, Result};

/// Keys, by how they are put in words.
type Keys = BTreeMap<String, Principal>;

/// A grant that this directory has issued.
#[derive(Debug, Serialize)]
pub struct Issued {
    /// The id by which it is revoked.
    pub id: Fingerprint,
    /// `active`, `expired`, `revoked` or `unpinned`.
    pub state: &'static str,
    /// Whom it is to, in words.
    pub subject: String,
    /// What it is about.
    pub tag: String,
    /// When it starts.
    pub from: Option<Timestamp>,
    /// When it ends.
    pub until: Option<Timestamp>,
}

/// The grants in the directory's files and in its audit trail, oldest first. Beside them comes the
/// reason, if the trail could not be read.
pub fn list(trust: &Trust, archives: &[PathBuf]) -> Result<(Vec<Issued>, Option<Failure>)> {
    let now = Timestamp::now();
    let recorded = events(trust, archives, r#""action":"issue""#);
    let (from_trail, keys) = (recorded.iter().flatten(), partners_keys(trust.directory()));
    let from_trail = from_trail.filter_map(|event| Issued::of_event(trust, &keys, event, now));
    let copies = trust.issued()?;
    let from_copies = copies.iter().map(|link| {
        let said = link.grant.statement();
        let (subject, tag) = (&said.subject, said.tag.to_string());
        Issued::new(trust, link.id, subject, tag, said.validity, now)
    });
    let by_id: BTreeMap<_, _> = from_trail
        .chain(from_copies)
        .map(|it| (it.id, it))
        .collect();
    let mut rows: Vec<_> = by_id.into_values().collect();

    rows.sort_by_key(|row| row.from);

    Ok((rows, recorded.err()))
}

/// Whether the grant was issued here, or has been used to fetch a shared file.
pub(super) fn knows(trust: &Trust, archives: &[PathBuf], id: Fingerprint) -> Result<bool> {
    if trust.has_issued(id)? {
        return Ok(true);
    }
    let id = id.to_string();
    let names_it = |event: &Value| {
        let used = event["grants"].as_str().filter(|_| event["kind"] == "file");
        issued_id(event).or(used).is_some_and(|it| it.contains(&id))
    };
    Ok(events(trust, archives, &id)?.iter().any(names_it))
}

fn events(trust: &Trust, archives: &[PathBuf], containing: &str) -> Result<Vec<Value>> {
    let directory = trust.directory();
    let store = Store::open_existing(directory.store_url()).map_err(Failure::refused)?;
    let Some(store) = store else {
        return Ok(Vec::new());
    };
    let trail = Trail::new(Arc::clone(directory), store);
    let trail = archives.iter().fold(trail, Trail::with_archive);
    Ok(trail.select(|it| it.event.contains(containing))?.events)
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

impl Issued {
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
