//! Requests that wait for their answer, such as a sign-on that was sent to the bank.

use jiff::Timestamp;

use super::Area;
use crate::database::{Param, Row, params};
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
        self.put_pendings([(id, data, expires)])
    }

    /// Keeps several, whose ids differ, with one statement and one flush.
    pub fn put_pendings<const N: usize>(
        &self,
        records: [(&str, &str, Timestamp); N],
    ) -> Result<(), Error> {
        let upsert = format!(
            "INSERT INTO tessera_pending (id, data, keep_until) VALUES {}
             ON CONFLICT (id) DO UPDATE SET data = excluded.data, keep_until = excluded.keep_until",
            list(N, |n| format!(
                "(?{}, ?{}, ?{})",
                3 * n + 1,
                3 * n + 2,
                3 * n + 3
            ))
        );
        let records = records.map(|(id, data, expires)| (key(&[id]), data, expires));
        let values = records
            .iter()
            .flat_map(|(id, data, expires)| *params![id, *data, *expires]);
        self.database
            .write(&upsert, &values.collect::<Vec<_>>())
            .map(drop)
    }

    /// Looks at a pending request and leaves it.
    pub fn pending(&self, id: &str, now: Timestamp) -> Result<Option<String>, Error> {
        Ok(self.pendings(&[id], now)?.pop())
    }

    /// The data of those of `ids` that are pending, in no order.
    pub fn pendings(&self, ids: &[&str], now: Timestamp) -> Result<Vec<String>, Error> {
        let select = format!(
            "SELECT data FROM tessera_pending WHERE keep_until > ?1 AND id IN ({})",
            list(ids.len(), |n| format!("?{}", n + 2))
        );
        let keys: Vec<_> = ids.iter().map(|id| key(&[id])).collect();
        let values = [now.into()].into_iter().chain(keys.iter().map(Param::from));
        let mut rows = self.database.read(&select, &values.collect::<Vec<_>>())?;
        rows.iter_mut().map(Row::text).collect()
    }

    /// Takes a pending request. Exactly one caller gets it.
    pub fn take_pending(&self, id: &str, now: Timestamp) -> Result<Option<String>, Error> {
        let delete = "DELETE FROM tessera_pending WHERE id = ?1 AND keep_until > ?2 RETURNING data";
        let mut rows = self.database.write(delete, params![&key(&[id]), now])?;
        rows.pop().map(|mut row| row.text()).transpose()
    }
}

fn list(length: usize, item: impl Fn(usize) -> String) -> String {
    (0..length).map(item).collect::<Vec<_>>().join(", ")
}
