//! Records of things that may be used only once, such as tokens.

use jiff::Timestamp;

use super::{Area, succeeded};
use crate::database::params;
use crate::key::key;
use crate::{Error, Store, Transaction};

pub(super) const AREA: Area = Area {
    name: "single_use",
    migrations: &["
        CREATE TABLE tessera_used (id BLOB PRIMARY KEY, keep_until BIGINT NOT NULL) WITHOUT ROWID;
        CREATE INDEX tessera_used_expiry ON tessera_used (keep_until)"],
    swept: &["tessera_used"],
};

impl Store {
    /// Uses up `id` within `scope`. Exactly one caller, on any node, is told `true`.
    ///
    /// Only a sweep frees the id again, an hour or more after `keep_until`.
    pub fn use_once(&self, scope: &str, id: &str, keep_until: Timestamp) -> Result<bool, Error> {
        if self.was_used(scope, id)? {
            return Ok(false);
        }
        succeeded(self.write(|tx| tx.use_once(scope, id, keep_until)))
    }

    /// Tells whether `id` is used up, without using it.
    pub fn was_used(&self, scope: &str, id: &str) -> Result<bool, Error> {
        let select = "SELECT 1 FROM tessera_used WHERE id = ?1";
        Ok(!self
            .database
            .look_up(select, params![&key(&[scope, id])])?
            .is_empty())
    }
}

impl Transaction<'_> {
    /// Uses up `id` within `scope`. If it is used already, the transaction is in conflict.
    pub fn use_once(&mut self, scope: &str, id: &str, keep_until: Timestamp) -> Result<(), Error> {
        let insert =
            "INSERT INTO tessera_used (id, keep_until) VALUES (?1, ?2) ON CONFLICT DO NOTHING";
        let id = key(&[scope, id]);
        self.require(id, insert, params![&id, keep_until])
    }
}
