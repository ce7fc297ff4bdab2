use std::fmt;
use std::sync::{Arc, Mutex};

use tessera_keyring::StoreAddress;

use crate::areas::audit::Recorder;
use crate::areas::{AREAS, Area};
use crate::batch_writer::BatchWriter;
use crate::database::{Database, sqlite_path};
use crate::owner::Owner;
use crate::sealing::Sealer;
use crate::{Error, migrate};

/// A handle on one organisation's database. Clones share their connections.
#[derive(Clone)]
pub struct Store {
    pub(crate) database: Arc<Database>,
    pub(crate) writer: Arc<BatchWriter>,
    pub(crate) recorder: Arc<Recorder>,
    pub(crate) owner: Arc<Owner>,
    pub(crate) areas: Arc<Mutex<Vec<&'static Area>>>,
}

impl Store {
    /// Opens `sqlite:PATH`, a bare path or a `postgres://` URL, and brings its tables up to date.
    ///
    /// Give it [`Directory::store_url`](tessera_keyring::Directory::store_url), from which it also
    /// learns the partners' ids and the key that seals customers' values.
    ///
    /// Any number of processes may do so at once, also for the first time.
    pub fn open(url: &(impl StoreAddress + ?Sized)) -> Result<Self, Error> {
        let store = Self::migrated(Database::open(url.url())?)?;
        let Some(url) = url.with_directory() else {
            return Ok(store);
        };
        let store = store.belonging_to(url);
        store.partners()?;
        match store.sealer() {
            // An auditor's account, for one, may not read the key and does not need it.
            Ok(_) | Err(Error::Directory { .. }) => Ok(store),
            Err(error) => Err(error),
        }
    }

    /// Like [`Store::open`], but gives `None` where that would create a SQLite file.
    #[doc(hidden)]
    pub fn open_existing(url: &(impl StoreAddress + ?Sized)) -> Result<Option<Self>, Error> {
        match sqlite_path(url.url())? {
            Some(path) if matches!(path.try_exists(), Ok(false)) => Ok(None),
            _ => Self::open(url).map(Some),
        }
    }

    /// Refuses a URL that [`Store::open`] would, without connecting.
    #[doc(hidden)]
    pub fn check_url(url: &str) -> Result<(), Error> {
        Database::check_url(url)
    }

    /// A store for tests, which forgets everything with its last clone.
    pub fn in_memory() -> Result<Self, Error> {
        let store = Self::migrated(Database::in_memory()?)?;
        let key = tessera_keyring::random::<32>();
        store.owner.sealer.get_or_init(|| Sealer::new(&key));
        Ok(store)
    }

    /// The file or server, without any password.
    #[doc(hidden)]
    pub fn location(&self) -> &str {
        self.database.location()
    }

    /// Succeeds if the database answers and no later release has migrated it since it was opened.
    pub fn check(&self) -> Result<(), Error> {
        let areas = self.areas().clone();
        migrate::is_current(&self.database, &areas).map(drop)
    }

    fn migrated(database: Database) -> Result<Self, Error> {
        let store = Self::unmigrated(database);
        let shared: Vec<_> = AREAS.iter().collect();
        migrate::run(&store, &shared)?;
        *store.areas() = shared;
        store.open_areas_of_program()?;
        Ok(store)
    }

    pub(crate) fn unmigrated(database: Database) -> Self {
        Self {
            database: Arc::new(database),
            writer: Arc::default(),
            recorder: Arc::default(),
            owner: Arc::default(),
            areas: Arc::default(),
        }
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.location()).finish()
    }
}
