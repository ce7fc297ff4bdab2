//! Requests that wait for their answer, such as a sign-on that was sent to the bank.

use jiff::Timestamp;

use super::Area;
use crate::database::params;
use crate::key::key;
use crate::{Error, Store};

pub(super) const AREA: Area = Area {
    name: "pending",
    migrations: &["
        CREATE TABLE tessera_pending (
            id BLOB PRIMARY KEY,
            data TEXT NOT NULL,
            keep_until BIGINT NOT NULL
        );
        CREATE INDEX tessera_pending_expiry ON tessera_pending (keep_until)"],
    swept: &["tessera_pending"],
};

#[doc(hidden)]
impl Store {
    /// Keeps `data` under `id` until `expires`, replacing what was there.
    pub fn put_pending(&self, id: &str, data: &str, expires: Timestamp) -> Result<(), Error> {
        let upsert = "INSERT INTO tessera_pending (id, data, keep_until) VALUES (?1, ?2, ?3)
                      ON CONFLICT (id) DO UPDATE SET data = ?2, keep_until = ?3";
        self.database
            .write(upsert, params![&key(&[id]), data, expires])
            .map(drop)
    }

    /// Looks at a pending request and leaves it.
    pub fn pending(&self, id: &str, now: Timestamp) -> Result<Option<String>, Error> {
        let select = "SELECT data FROM tessera_pending WHERE id = ?1 AND keep_until > ?2";
        let mut rows = self.database.read(select, params![&key(&[id]), now])?;
        rows.pop().map(|mut row| row.text()).transpose()
    }

    /// Takes a pending request. Exactly one caller gets it.
    pub fn take_pending(&self, id: &str, now: Timestamp) -> Result<Option<String>, Error> {
        let delete = "DELETE FROM tessera_pending WHERE id = ?1 AND keep_until > ?2 RETURNING data";
        let mut rows = self.database.write(delete, params![&key(&[id]), now])?;
        rows.pop().map(|mut row| row.text()).transpose()
    }
}
