//! An authority's users: what each is checked against, and how often they have failed.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::Area;
use crate::database::{Row, params};
use crate::key::key;
use crate::{Error, Store};

pub(super) const AREA: Area = Area {
    name: "enrolments",
    migrations: &["
        CREATE TABLE tessera_enrolments (
            person TEXT NOT NULL,
            kind TEXT NOT NULL,
            record TEXT NOT NULL,
            PRIMARY KEY (person, kind)
        );
        CREATE TABLE tessera_attempts (
            id BLOB PRIMARY KEY,
            attempts BIGINT NOT NULL,
            keep_until BIGINT NOT NULL
        ) WITHOUT ROWID;
        CREATE INDEX tessera_attempts_expiry ON tessera_attempts (keep_until)"],
    swept: &["tessera_attempts"],
};

#[doc(hidden)]
impl Store {
    /// Sets, all at once, what these kinds of identity check compare `user` with.
    pub fn enrol(&self, user: &str, records: &[(&str, &str)]) -> Result<(), Error> {
        let upsert = "INSERT INTO tessera_enrolments (person, kind, record) VALUES (?1, ?2, ?3)
                      ON CONFLICT (person, kind) DO UPDATE SET record = ?3";
        self.database.transaction(|tx| {
            records.iter().try_for_each(|&(kind, record)| {
                tx.run(upsert, params![user, kind, record]).map(drop)
            })
        })
    }

    /// The records of `user`, by kind of check. An unknown user has none.
    pub fn enrolment(&self, user: &str) -> Result<BTreeMap<String, String>, Error> {
        let select = "SELECT kind, record FROM tessera_enrolments WHERE person = ?1";
        self.database
            .read(select, params![user])?
            .into_iter()
            .map(two_texts)
            .collect()
    }

    /// Every user, with the kinds of check that they have.
    pub fn enrolled(&self) -> Result<BTreeMap<String, Vec<String>>, Error> {
        let mut users = BTreeMap::<_, Vec<_>>::new();
        for row in self.database.read(
            "SELECT person, kind FROM tessera_enrolments ORDER BY kind",
            params![],
        )? {
            let (user, kind) = two_texts(row)?;
            users.entry(user).or_default().push(kind);
        }
        Ok(users)
    }

    /// Removes one of a user's records, or all of them, and tells whether there was any.
    pub fn withdraw(&self, user: &str, kind: Option<&str>) -> Result<bool, Error> {
        let delete = "DELETE FROM tessera_enrolments WHERE person = ?1";
        let deleted = match kind {
            Some(kind) => self.database.write(
                &format!("{delete} AND kind = ?2 RETURNING 1"),
                params![user, kind],
            ),
            None => self
                .database
                .write(&format!("{delete} RETURNING 1"), params![user]),
        };
        Ok(!deleted?.is_empty())
    }

    /// Counts an attempt to sign in, before it is judged, so that guesses made at once all count.
    ///
    /// Each of the first `limit` attempts keeps the count until `forget_at`. Any further one is
    /// told when the count, and so the lock-out, ends.
    pub fn count_attempt(
        &self,
        user: &str,
        limit: u32,
        now: Timestamp,
        forget_at: Timestamp,
    ) -> Result<Option<Timestamp>, Error> {
        let mut rows = self.database.write(
            "INSERT INTO tessera_attempts (id, attempts, keep_until) VALUES (?1, 1, ?2)
             ON CONFLICT (id) DO UPDATE SET
                 attempts = CASE WHEN tessera_attempts.keep_until > ?3 THEN tessera_attempts.attempts + 1 ELSE 1 END,
                 keep_until = CASE WHEN tessera_attempts.keep_until > ?3 AND tessera_attempts.attempts >= ?4
                              THEN tessera_attempts.keep_until ELSE ?2 END
             RETURNING attempts, keep_until",
            params![&key(&[user]), forget_at, now, i64::from(limit)],
        )?;
        let mut row = rows.pop().ok_or(Error::Damaged)?;
        let (attempts, until) = (row.integer()?, row.time()?);
        Ok((attempts > i64::from(limit)).then_some(until))
    }

    /// When the lock-out of `user` ends, if `limit` attempts have failed.
    pub fn locked_until(
        &self,
        user: &str,
        limit: u32,
        now: Timestamp,
    ) -> Result<Option<Timestamp>, Error> {
        let select = "SELECT keep_until FROM tessera_attempts WHERE id = ?1 AND attempts >= ?2 AND keep_until > ?3";
        let mut rows = self
            .database
            .read(select, params![&key(&[user]), i64::from(limit), now])?;
        rows.pop().map(|mut row| row.time()).transpose()
    }

    /// Clears the count, after a success or at an operator's word.
    pub fn forget_attempts(&self, user: &str) -> Result<(), Error> {
        self.database
            .write(
                "DELETE FROM tessera_attempts WHERE id = ?1",
                params![&key(&[user])],
            )
            .map(drop)
    }
}

pub(super) fn two_texts(mut row: Row) -> Result<(String, String), Error> {
    Ok((row.text()?, row.text()?))
}
