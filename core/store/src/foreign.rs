//! Another application's PostgreSQL database, reached with the store's URL rules and timeouts.

use crate::database::{self, Param, sqlite_path};
use crate::{Error, Store};

/// A database that is not Tessera's. Nothing is created in it.
#[derive(Debug)]
pub struct ForeignPostgres(Store);

impl ForeignPostgres {
    /// Connects to a `postgres://` URL.
    pub fn open(url: &str) -> Result<Self, Error> {
        match sqlite_path(url)? {
            None => database::open(url).map(Store::unmigrated).map(Self),
            Some(_) => Err(Error::url("write `postgres://USER@HOST/DATABASE`")),
        }
    }

    /// Runs statements in one transaction, each with text values for its `?1`, `?2` and so on.
    pub fn run(&self, statements: &[(&str, Vec<&str>)]) -> Result<(), Error> {
        self.0.write_unprepared(|tx| {
            statements.iter().try_for_each(|(sql, values)| {
                let values: Vec<_> = values.iter().copied().map(Param::Text).collect();
                tx.run(sql, &values).map(drop)
            })
        })
    }
}
