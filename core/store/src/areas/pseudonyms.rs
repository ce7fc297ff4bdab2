//! Random names for users, one for each partner, kept for ever.

use super::{Area, succeeded};
use crate::database::params;
use crate::key::{key, random_id};
use crate::{Error, Store, Transaction};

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
        let (subject, is_new) = self.propose_pseudonym(partner_id, user)?;
        if is_new && !succeeded(self.write(|tx| tx.keep_pseudonym(partner_id, user, &subject)))? {
            return Ok(self.propose_pseudonym(partner_id, user)?.0);
        }
        Ok(subject)
    }

    /// The stored name, or a new one and `true`. That needs [`Transaction::keep_pseudonym`].
    pub fn propose_pseudonym(&self, partner_id: &str, user: &str) -> Result<(String, bool), Error> {
        let id = key(&[&self.partners()?.label(partner_id), user]);
        let select = "SELECT subject FROM tessera_pseudonyms WHERE id = ?1";
        Ok(match self.database.look_up(select, params![&id])?.pop() {
            Some(mut row) => (row.text()?, false),
            None => (random_id()?, true),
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

impl Transaction<'_> {
    /// Keeps a new name. If the user has one by now, the transaction is in conflict.
    pub fn keep_pseudonym(
        &mut self,
        partner_id: &str,
        user: &str,
        subject: &str,
    ) -> Result<(), Error> {
        let partner = &*self.store.partners()?.label(partner_id);
        let (id, subject_key) = (key(&[partner, user]), key(&[partner, subject]));
        let insert = "INSERT INTO tessera_pseudonyms (id, subject_key, partner, user_id, subject)
                      VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (id) DO NOTHING";
        self.require(
            id,
            insert,
            params![&id, &subject_key, partner, user, subject],
        )
    }
}
