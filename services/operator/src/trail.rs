//! Writing an operator's acts to the audit trail, signing it, and reading one sign-on's story.

use std::path::PathBuf;

use jiff::Timestamp;
use serde::Serialize;
use serde_json::Value;
use tessera_audit::{Checkpoint, Error, Export, Fault, Trail};
use tessera_keyring::Directory;
use tessera_store::{Event, Store};

use crate::{Failure, Result};

/// One sign-on, as each side recorded it.
#[derive(Debug, Serialize)]
pub struct Story {
    /// The token's id.
    pub token: String,
    /// In order of time.
    pub events: Vec<SideEvent>,
    /// How many of our records, at the end, no checkpoint covers yet.
    pub unsigned: usize,
}

/// An event, and who recorded it.
#[derive(Debug, Serialize)]
pub struct SideEvent {
    /// `here`, or a partner's name.
    pub side: String,
    /// The record.
    pub event: Value,
}

/// Verifies the trail, and merges its records of a token with those that partners have exported.
pub fn story(
    trail: &Trail,
    directory: &Directory,
    token_id: &str,
    exports: &[PathBuf],
) -> Result<Story> {
    let theirs = exports
        .iter()
        .map(|it| Export::read(it, token_id, directory));
    let (theirs, ours) = (
        theirs.collect::<Result<Vec<_>, _>>()?,
        trail.trace(token_id)?,
    );
    let mut events = Vec::new();
    for (side, records) in [("here".to_owned(), ours.events)].into_iter().chain(theirs) {
        events.extend(records.into_iter().map(|event| SideEvent {
            side: side.clone(),
            event,
        }));
    }
    events.sort_by(|a, b| a.event["time"].as_str().cmp(&b.event["time"].as_str()));
    Ok(Story {
        token: token_id.to_owned(),
        events,
        unsigned: ours.unsigned,
    })
}

/// Verifies the trail, and signs its end.
pub fn checkpoint(trail: &Trail) -> Result<Checkpoint, Error> {
    match trail.verify() {
        // A new checkpoint is the remedy for a revoked key's, and is then checked from the start.
        Err(Error::Damaged(Fault::UnknownSigner { .. })) => {
            let signed = trail.checkpoint(Timestamp::now())?;
            trail.verify().map(|_| signed)
        }
        verdict => verdict.and_then(|_| trail.checkpoint(Timestamp::now())),
    }
}

/// A record of something that an operator does now.
pub fn event(kind: &'static str, action: &str) -> Event {
    Event::new(kind, Timestamp::now()).with("action", action)
}

/// Appends it to the directory's trail.
pub fn record(directory: &Directory, event: Event) -> Result {
    let written = Store::open(directory.store_url()).and_then(|store| store.audit(event));
    written.map_err(unwritten)
}

pub(crate) fn unwritten(error: tessera_store::Error) -> Failure {
    Failure::usage(format!("cannot write to the audit trail: {error}"))
}
