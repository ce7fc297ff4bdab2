//! Quotas that all nodes share.

use jiff::Timestamp;

use super::Area;
use crate::database::params;
use crate::key::key;
use crate::{Error, Store};

pub(super) const AREA: Area = Area {
    name: "rates",
    migrations: &["
        CREATE TABLE tessera_quotas (
            id BLOB PRIMARY KEY,
            drawn BIGINT NOT NULL,
            keep_until BIGINT NOT NULL
        ) WITHOUT ROWID;
        CREATE INDEX tessera_quotas_expiry ON tessera_quotas (keep_until)"],
    swept: &["tessera_quotas"],
};

impl Store {
    /// Draws up to `wanted` from a quota of `limit` for the period that closes at `period_end`,
    /// and tells how much was granted.
    #[doc(hidden)]
    pub fn draw_quota(
        &self,
        name: &str,
        period_end: Timestamp,
        wanted: u32,
        limit: u32,
    ) -> Result<u32, Error> {
        let id = key(&[name, &period_end.as_millisecond().to_string()]);
        let wanted = i64::from(wanted);
        let mut rows = self.execute(
            "INSERT INTO tessera_quotas (id, drawn, keep_until) VALUES (?1, ?2, ?3)
             ON CONFLICT (id) DO UPDATE SET drawn = tessera_quotas.drawn + ?2 RETURNING drawn",
            params![&id, wanted, period_end],
        )?;
        let before = rows
            .pop()
            .ok_or(Error::Damaged)?
            .integer()?
            .saturating_sub(wanted);
        let granted = i64::from(limit).saturating_sub(before).clamp(0, wanted);
        u32::try_from(granted).map_err(|_| Error::Damaged)
    }
}
