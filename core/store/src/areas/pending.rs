//! Requests that wait for their answer, such as a sign-on that was sent to the bank.

use jiff::Timestamp;

use super::Area;
use crate::database::{Param, Row, params};
use crate::key::key;
use crate::scribe::Write;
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

    /// Keeps several, whose ids differ, all or none.
    pub fn put_pendings<const N: usize>(
        &self,
        records: [(&str, &str, Timestamp); N],
    ) -> Result<(), Error> {
        let upsert = "INSERT INTO tessera_pending (id, data, keep_until) VALUES (?1, ?2, ?3)
                      ON CONFLICT (id) DO UPDATE SET data = ?2, keep_until = ?3";
        let writes = records.into_iter().map(|(id, data, expires)| {
            let id = key(&[id]);
            Write::to(id, upsert, params![&id, data, expires])
        });
        self.write_batched(writes.collect::<Result<_, _>>()?)
            .map(drop)
    }

    /// Looks at a pending request and leaves it.
    pub fn pending(&self, id: &str, now: Timestamp) -> Result<Option<String>, Error> {
        Ok(self.pendings(&[id], now)?.pop())
    }

    /// The data of those of `ids` that are pending, in no order.
    pub fn pendings(&self, ids: &[&str], now: Timestamp) -> Result<Vec<String>, Error> {
        let places: Vec<_> = (0..ids.len()).map(|n| format!("?{}", n + 2)).collect();
        let select = format!(
            "SELECT data FROM tessera_pending WHERE keep_until > ?1 AND id IN ({})",
            places.join(", ")
        );
        let keys: Vec<_> = ids.iter().map(|id| key(&[id])).collect();
        let values = [now.into()].into_iter().chain(keys.iter().map(Param::from));
        let mut rows = self
            .database
            .look_up(&select, &values.collect::<Vec<_>>())?;
        rows.iter_mut().map(Row::text).collect()
    }

    /// Takes a pending request. Exactly one caller gets it.
    pub fn take_pending(&self, id: &str, now: Timestamp) -> Result<Option<String>, Error> {
        let delete = "DELETE FROM tessera_pending WHERE id = ?1 AND keep_until > ?2 RETURNING data";
        let id = key(&[id]);
        let effects = self.write_batched(vec![Write::to(id, delete, params![&id, now])?])?;
        let mut rows = effects.into_iter().flat_map(|effect| effect.rows);
        rows.next().map(|mut row| row.text()).transpose()
    }
}
