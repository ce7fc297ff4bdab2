//! Which account a global name stands for.
//!
//! `issuer` is `None` for a provider's own accounts. An authority names the bank whose customer
//! ids they are.

use std::collections::BTreeMap;

use super::Area;
use super::enrolments::two_texts;
use crate::database::params;
use crate::key::key;
use crate::{Error, Store};

pub(super) const AREA: Area = Area {
    name: "links",
    migrations: &["
        CREATE TABLE tessera_links (
            id BLOB PRIMARY KEY,
            issuer TEXT NOT NULL,
            global_name TEXT NOT NULL,
            account TEXT NOT NULL
        )"],
    swept: &[],
};

#[doc(hidden)]
impl Store {
    /// Lets `name` stand for `account`, in place of any other account.
    pub fn link(&self, issuer: Option<&str>, name: &str, account: &str) -> Result<(), Error> {
        let upsert =
            "INSERT INTO tessera_links (id, issuer, global_name, account) VALUES (?1, ?2, ?3, ?4)
                      ON CONFLICT (id) DO UPDATE SET account = ?4";
        self.database
            .write(
                upsert,
                params![&id(issuer, name), issuer.unwrap_or_default(), name, account],
            )
            .map(drop)
    }

    /// The account that `name` stands for.
    pub fn linked(&self, issuer: Option<&str>, name: &str) -> Result<Option<String>, Error> {
        let mut rows = self.database.read(
            "SELECT account FROM tessera_links WHERE id = ?1",
            params![&id(issuer, name)],
        )?;
        rows.pop().map(|mut row| row.text()).transpose()
    }

    /// Every name, with its account.
    pub fn links(&self, issuer: Option<&str>) -> Result<BTreeMap<String, String>, Error> {
        let select = "SELECT global_name, account FROM tessera_links WHERE issuer = ?1";
        self.database
            .read(select, params![issuer.unwrap_or_default()])?
            .into_iter()
            .map(two_texts)
            .collect()
    }

    /// Removes a link, and tells whether there was one.
    pub fn unlink(&self, issuer: Option<&str>, name: &str) -> Result<bool, Error> {
        let delete = "DELETE FROM tessera_links WHERE id = ?1 RETURNING 1";
        Ok(!self
            .database
            .write(delete, params![&id(issuer, name)])?
            .is_empty())
    }
}

fn id(issuer: Option<&str>, name: &str) -> [u8; 32] {
    key(&[issuer.unwrap_or_default(), name])
}
