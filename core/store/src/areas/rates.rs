//! Quotas that all nodes share.

use jiff::Timestamp;

use super::Area;
use crate::database::params;
use crate::key::key;
use crate::scribe::{Write, block_on};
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
        block_on(self.draw_quota_soon(name, period_end, wanted, limit))
    }

    /// Like [`Store::draw_quota`], but holds no thread while it waits.
    #[doc(hidden)]
    pub async fn draw_quota_soon(
        &self,
        name: &str,
        period_end: Timestamp,
        wanted: u32,
        limit: u32,
    ) -> Result<u32, Error> {
        let id = key(&[name, &period_end.as_millisecond().to_string()]);
        let wanted = i64::from(wanted);
        let draw = Write::to(
            id,
            "INSERT INTO tessera_quotas (id, drawn, keep_until) VALUES (?1, ?2, ?3)
             ON CONFLICT (id) DO UPDATE SET drawn = tessera_quotas.drawn + ?2 RETURNING drawn",
            params![&id, wanted, period_end],
        );
        let drawn = self.write_batched([draw], |effects| {
            let mut rows = effects.into_iter().flat_map(|effect| effect.rows);
            rows.next().ok_or(Error::Damaged)?.integer()
        });
        let before = drawn.await?.saturating_sub(wanted);
        let granted = i64::from(limit).saturating_sub(before).clamp(0, wanted);
        u32::try_from(granted).map_err(|_| Error::Damaged)
    }
}
