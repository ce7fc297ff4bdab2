//! Counts of login attempts, which all nodes share.

use jiff::Timestamp;

use super::Area;
use crate::database::params;
use crate::key::key;
use crate::{Error, Store};

pub(super) const AREA: Area = Area {
    name: "login_attempts",
    migrations: &["
        CREATE TABLE tessera_login_attempts (
            id BLOB PRIMARY KEY,
            made BIGINT NOT NULL,
            keep_until BIGINT NOT NULL
        ) WITHOUT ROWID;
        CREATE INDEX tessera_login_attempts_expiry ON tessera_login_attempts (keep_until)"],
    swept: &["tessera_login_attempts"],
};

#[doc(hidden)]
impl Store {
    /// Counts an attempt, unless `limit` have been made. The first one opens a period that lasts
    /// until `period_end`.
    ///
    /// Counting comes before checking, so that attempts made at once cannot pass the limit.
    pub fn count_login(
        &self,
        name: &str,
        limit: u32,
        now: Timestamp,
        period_end: Timestamp,
    ) -> Result<bool, Error> {
        let id = key(&[name]);
        self.database.transaction(|tx| {
            let lapse = "DELETE FROM tessera_login_attempts WHERE id = ?1 AND keep_until <= ?2";
            tx.run(lapse, params![&id, now])?;
            let counted = tx.run(
                "INSERT INTO tessera_login_attempts (id, made, keep_until) VALUES (?1, 1, ?2)
                 ON CONFLICT (id) DO UPDATE SET made = tessera_login_attempts.made + 1
                 WHERE tessera_login_attempts.made < ?3 RETURNING 1",
                params![&id, period_end, i64::from(limit)],
            )?;
            Ok(!counted.is_empty())
        })
    }

    /// Takes back one attempt, which turned out not to be a failure.
    pub fn forgive_login(&self, name: &str) -> Result<(), Error> {
        let update = "UPDATE tessera_login_attempts SET made = made - 1 WHERE id = ?1 AND made > 0";
        self.database
            .write(update, params![&key(&[name])])
            .map(drop)
    }
}
