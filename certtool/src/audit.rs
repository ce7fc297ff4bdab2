//! Entering a change of trust in the audit trail.

use std::error::Error;
use std::path::Path;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use jiff::Timestamp;
use tessera_keyring::Directory;
use tessera_store::Store;

use crate::terminal;

const PATIENCE: Duration = Duration::from_secs(3);

/// The change is made by now, and stands whatever happens here: a revocation must not hang on the
/// store. Running services record the same change when they see it.
pub(crate) fn record(dir: &Path) {
    let (sender, receiver) = mpsc::channel();
    let dir = dir.to_owned();
    thread::spawn(move || sender.send(write(&dir).map_err(|error| error.to_string())));
    if let Err(cause) = receiver
        .recv_timeout(PATIENCE)
        .unwrap_or_else(|_| Err("the store does not answer".to_owned()))
    {
        terminal::tell(format_args!(
            "warning: the change is made, but is not in the audit trail yet: {cause}"
        ));
    }
}

fn write(dir: &Path) -> Result<(), Box<dyn Error>> {
    let directory = Directory::load_public(dir)?;
    if let Some(store) = Store::open_existing(directory.store_url())? {
        tessera_audit::record_pins(&directory, &store, Timestamp::now())?;
    }
    Ok(())
}
