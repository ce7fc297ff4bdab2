//! Random names for users, one for each partner, kept for ever.

use super::Area;
use crate::database::params;
use crate::key::{key, random_id};
use crate::{Error, Store};

pub(super) const AREA: Area = Area {
    name: "pseudonyms",
    migrations: &["
        CREATE TABLE tessera_pseudonyms (
            id BLOB PRIMARY KEY,
            subject_key BLOB NOT NULL UNIQUE,
            partner TEXT NOT NULL,
            user_id TEXT NOT NULL,
            subject TEXT NOT NULL
        )"],
    swept: &[],
};

#[doc(hidden)]
impl Store {
    /// The random name by which the partner knows `user`, made on first use.
    pub fn pseudonym(&self, partner_id: &str, user: &str) -> Result<String, Error> {
        let partner = &*self.partners()?.label(partner_id);
        let id = key(&[partner, user]);
        let select = "SELECT subject FROM tessera_pseudonyms WHERE id = ?1";
        if let Some(mut row) = self.database.read(select, params![&id])?.pop() {
            return row.text();
        }
        let subject = random_id()?;
        self.write(|tx| {
            tx.run(
                "INSERT INTO tessera_pseudonyms (id, subject_key, partner, user_id, subject)
                 VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (id) DO NOTHING",
                params![&id, &key(&[partner, &subject]), partner, user, &subject],
            )?;
            tx.run(select, params![&id])?
                .pop()
                .ok_or(Error::Damaged)?
                .text()
        })
    }

    /// The user behind a subject, from a stored pseudonym or any hand-off not yet swept.
    ///
    /// This says nothing about whether the user is signed in; see [`Store::live_handoffs`].
    pub fn user_of(&self, partner_id: &str, subject: &str) -> Result<Option<String>, Error> {
        let partner = &*self.partners()?.label(partner_id);
        let mut rows = self.database.read(
            "SELECT user_id FROM tessera_pseudonyms WHERE subject_key = ?1
             UNION ALL SELECT user_id FROM tessera_handoffs WHERE subject_key = ?1 LIMIT 1",
            params![&key(&[partner, subject])],
        )?;
        rows.pop().map(|mut row| row.text()).transpose()
    }
}
