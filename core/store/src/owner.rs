//! The trust directory that a store belongs to.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use tessera_keyring::{Directory, StoreUrl};

use crate::areas::partners::Labels;
use crate::sealing::Sealer;
use crate::{Error, Store};

/// Each part is filled in when it is first needed.
#[derive(Default)]
pub(crate) struct Owner {
    url: OnceLock<StoreUrl>,
    directory: Mutex<Option<Arc<Directory>>>,
    pub(crate) sealer: OnceLock<Sealer>,
    pub(crate) labels: OnceLock<Labels>,
}

#[doc(hidden)]
impl Store {
    /// Tells a store that was opened with plain text whose it is. One that knows is unchanged.
    #[must_use]
    pub fn belonging_to(self, url: &StoreUrl) -> Self {
        self.owner.url.get_or_init(|| url.clone());
        self
    }

    /// What is public in the trust directory, as it is now. This reads a file; a caller with a
    /// keyring asks that.
    pub fn directory(&self) -> Result<Arc<Directory>, Error> {
        let known = self.owner.directory.lock();
        let mut known = known.unwrap_or_else(PoisonError::into_inner);
        let directory = match &*known {
            // As in a keyring, a broken edit leaves the last good state.
            Some(last) => match last.refreshed() {
                Ok(Some(changed)) => changed,
                Ok(None) | Err(_) => return Ok(Arc::clone(last)),
            },
            None => {
                Directory::load_public(self.store_url()?.directory()).map_err(Error::directory)?
            }
        };
        Ok(Arc::clone(known.insert(Arc::new(directory))))
    }

    pub(crate) fn store_url(&self) -> Result<&StoreUrl, Error> {
        self.owner.url.get().ok_or_else(|| {
            Error::directory("open the store with `Store::open(directory.store_url())`")
        })
    }
}
