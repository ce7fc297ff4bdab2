//! Grants and revocations in the audit trail.

use std::path::Path;

use jiff::Timestamp;
use tessera_delegation::Trust;
use tessera_store::{Event, Store};

use crate::failure::Failure;

pub(super) fn event(action: &str) -> Event {
    Event::new("grant", Timestamp::now()).with("action", action)
}

/// A directory that has no store yet keeps no trail, and is not given one.
pub(super) fn record(trust: &Trust, event: Event) -> Result<(), Failure> {
    let url = trust.directory().store_url();
    if url
        .strip_prefix("sqlite:")
        .is_some_and(|path| Path::new(path).try_exists().is_ok_and(|exists| !exists))
    {
        return Ok(());
    }
    let recorded = Store::open(url).and_then(|store| store.audit(event));
    recorded.map_err(|error| Failure::usage(format!("cannot write to the audit trail: {error}")))
}
