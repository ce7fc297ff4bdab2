use std::fmt;
use std::sync::Arc;

use crate::areas::audit::Recorder;
use crate::database::{Database, sqlite_path};
use crate::scribe::Scribe;
use crate::{Error, migrate};

/// A handle on one organisation's database. Clones share their connections.
#[derive(Clone)]
pub struct Store {
    pub(crate) database: Arc<Database>,
    pub(crate) scribe: Arc<Scribe>,
    pub(crate) recorder: Arc<Recorder>,
}

impl Store {
    /// Opens `sqlite:PATH`, a bare path or a `postgres://` URL, and brings its tables up to date.
    ///
    /// Any number of processes may do so at once, also for the first time.
    pub fn open(url: &str) -> Result<Self, Error> {
        Self::migrated(Database::open(url)?)
    }

    /// Like [`Store::open`], but gives `None` where that would create a SQLite file.
    #[doc(hidden)]
    pub fn open_existing(url: &str) -> Result<Option<Self>, Error> {
        match sqlite_path(url)? {
            Some(path) if matches!(path.try_exists(), Ok(false)) => Ok(None),
            _ => Self::open(url).map(Some),
        }
    }

    /// A store for tests, which forgets everything with its last clone.
    pub fn in_memory() -> Result<Self, Error> {
        Self::migrated(Database::in_memory()?)
    }

    /// The file or server, without any password.
    #[doc(hidden)]
    pub fn location(&self) -> &str {
        self.database.location()
    }

    /// Succeeds if the database answers and no later release has migrated it since it was opened.
    pub fn check(&self) -> Result<(), Error> {
        migrate::is_current(&self.database).map(drop)
    }

    fn migrated(database: Database) -> Result<Self, Error> {
        migrate::run(&database)?;
        Ok(Self {
            database: Arc::new(database),
            scribe: Arc::default(),
            recorder: Arc::default(),
        })
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.location()).finish()
    }
}
