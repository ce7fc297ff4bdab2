//! What commands write to the audit trail.

use jiff::Timestamp;
use tessera_keyring::Directory;
use tessera_store::{Event, Store};

use crate::failure::Failure;

pub(crate) fn event(kind: &'static str, action: &str) -> Event {
    Event::new(kind, Timestamp::now()).with("action", action)
}

pub(crate) fn record(directory: &Directory, event: Event) -> Result<(), Failure> {
    write(directory, |store| store.audit(event))
}

pub(crate) fn record_pins(directory: &Directory) -> Result<(), Failure> {
    write(directory, |store| {
        tessera_audit::record_pins(directory, store, Timestamp::now())
    })
}

fn write(
    directory: &Directory,
    work: impl FnOnce(&Store) -> Result<(), tessera_store::Error>,
) -> Result<(), Failure> {
    let written = Store::open(directory.store_url()).and_then(|store| work(&store));
    written.map_err(|error| Failure::usage(format!("cannot write to the audit trail: {error}")))
}
