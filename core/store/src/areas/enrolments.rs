//! An authority's users: what each is checked against, and the devices they have signed in from.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::Area;
use crate::database::{Row, params};
use crate::key::key;
use crate::{Error, Store};

pub(super) const AREA: Area = Area {
    name: "enrolments",
    migrations: &[
        "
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
        CREATE INDEX tessera_attempts_expiry ON tessera_attempts (keep_until)",
        "
        INSERT INTO tessera_login_attempts (id, made, keep_until)
            SELECT id, attempts, keep_until FROM tessera_attempts WHERE true
            ON CONFLICT (id) DO NOTHING;
        DROP TABLE tessera_attempts;
        ALTER TABLE tessera_enrolments ADD COLUMN sealed BIGINT NOT NULL DEFAULT 0;
        CREATE TABLE tessera_devices (
            id BLOB PRIMARY KEY,
            person TEXT NOT NULL,
            keep_until BIGINT NOT NULL
        ) WITHOUT ROWID;
        CREATE INDEX tessera_devices_person ON tessera_devices (person);
        CREATE INDEX tessera_devices_expiry ON tessera_devices (keep_until)",
    ],
    swept: &["tessera_devices"],
};

/// The kinds of record from which nothing can be proved: a hash, and a public key.
const NO_SECRET: [&str; 2] = ["password", "key"];
/// For each user. The one that was used longest ago goes first.
const MOST_DEVICES: i64 = 32;
/// Whoever signed in with the earlier credentials may be the reason for changing them.
const FORGET_DEVICES: &str = "DELETE FROM tessera_devices WHERE person = ?1";

#[doc(hidden)]
impl Store {
    /// Sets, all at once, what these kinds of identity check compare `user` with.
    pub fn enrol(&self, user: &str, records: &[(&str, &str)]) -> Result<(), Error> {
        let upsert =
            "INSERT INTO tessera_enrolments (person, kind, record, sealed) VALUES (?1, ?2, ?3, ?4)
                      ON CONFLICT (person, kind) DO UPDATE SET record = ?3, sealed = ?4";
        let mut rows = Vec::new();
        for &(kind, record) in records {
            rows.push(if NO_SECRET.contains(&kind) {
                (kind, record.to_owned(), 0_i64)
            } else {
                (kind, self.sealer()?.seal(&row_key(user, kind), record)?, 1)
            });
        }
        self.write(|tx| {
            tx.run(FORGET_DEVICES, params![user])?;
            rows.iter().try_for_each(|(kind, record, sealed)| {
                tx.run(upsert, params![user, *kind, record, *sealed])
                    .map(drop)
            })
        })
    }

    /// The records of `user`, by kind of check. An unknown user has none.
    pub fn enrolment(&self, user: &str) -> Result<BTreeMap<String, String>, Error> {
        let select = "SELECT kind, record, sealed FROM tessera_enrolments WHERE person = ?1";
        let mut records = BTreeMap::new();
        for mut row in self.database.read(select, params![user])? {
            let (kind, mut record) = (row.text()?, row.text()?);
            if row.integer()? != 0 {
                let opened = self.sealer()?.open(&row_key(user, &kind), &record);
                record = opened.ok_or(Error::Damaged)?;
            }
            records.insert(kind, record);
        }
        Ok(records)
    }

    /// The kinds of check that `user` has. Unlike the records, they can be read without the key.
    pub fn enrolled_for(&self, user: &str) -> Result<Vec<String>, Error> {
        let select = "SELECT kind FROM tessera_enrolments WHERE person = ?1 ORDER BY kind";
        let mut rows = self.database.read(select, params![user])?;
        rows.iter_mut().map(Row::text).collect()
    }

    /// Seals the secrets that version 1 of the table holds in the clear.
    pub fn seal_enrolments(&self) -> Result<(), Error> {
        let select = "SELECT person, kind, record FROM tessera_enrolments
                      WHERE sealed = 0 AND kind <> ?1 AND kind <> ?2";
        let update = "UPDATE tessera_enrolments SET record = ?4, sealed = 1
                      WHERE person = ?1 AND kind = ?2 AND record = ?3 AND sealed = 0";
        let rows = self
            .database
            .read(select, params![NO_SECRET[0], NO_SECRET[1]])?;
        if rows.is_empty() {
            return Ok(());
        }
        let sealer = self.sealer()?;
        self.write(|tx| {
            rows.into_iter().try_for_each(|mut row| {
                let (user, kind, record) = (row.text()?, row.text()?, row.text()?);
                let sealed = sealer.seal(&row_key(&user, &kind), &record)?;
                tx.run(update, params![&user, &kind, &record, &sealed])
                    .map(drop)
            })
        })?;
        self.database.erase_free_space()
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
        self.write(|tx| {
            let deleted = match kind {
                Some(kind) => tx.run(
                    &format!("{delete} AND kind = ?2 RETURNING 1"),
                    params![user, kind],
                ),
                None => tx.run(&format!("{delete} RETURNING 1"), params![user]),
            }?;
            if !deleted.is_empty() {
                tx.run(FORGET_DEVICES, params![user])?;
            }
            Ok(!deleted.is_empty())
        })
    }

    /// Notes that `user` has signed in from the device that showed `secret`.
    pub fn remember_device(&self, user: &str, secret: &str, until: Timestamp) -> Result<(), Error> {
        let id = key(&[user, secret]);
        self.write(|tx| {
            tx.lock(&key(&["devices", user]));
            tx.run(
                "INSERT INTO tessera_devices (id, person, keep_until) VALUES (?1, ?2, ?3)
                 ON CONFLICT (id) DO UPDATE SET keep_until = ?3",
                params![&id, user, until],
            )?;
            tx.run(
                "DELETE FROM tessera_devices WHERE person = ?1 AND id <> ?2 AND id NOT IN (
                     SELECT id FROM tessera_devices WHERE person = ?1 AND id <> ?2
                     ORDER BY keep_until DESC LIMIT ?3)",
                params![user, &id, MOST_DEVICES - 1],
            )
            .map(drop)
        })
    }

    /// Whether `user` has signed in from that device, since their checks last changed.
    pub fn knows_device(&self, user: &str, secret: &str, now: Timestamp) -> Result<bool, Error> {
        let select = "SELECT 1 FROM tessera_devices WHERE id = ?1 AND keep_until > ?2";
        let rows = self
            .database
            .read(select, params![&key(&[user, secret]), now])?;
        Ok(!rows.is_empty())
    }
}

fn row_key(user: &str, kind: &str) -> [u8; 32] {
    key(&["enrolment", user, kind])
}

pub(super) fn two_texts(mut row: Row) -> Result<(String, String), Error> {
    Ok((row.text()?, row.text()?))
}
