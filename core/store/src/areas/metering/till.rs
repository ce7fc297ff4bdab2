//! A provider's copies of chains, and its sales.

use std::fmt;

use jiff::Timestamp;
use tessera_payword::message::Entry;
use tessera_payword::provider::{Sale, Till};
use tessera_payword::{ChainId, MAX_UNITS, Spend};

use super::record::{json, only, sealed_records, signed};
use crate::database::{Row, params};
use crate::key::key;
use crate::sealing::Sealer;
use crate::transaction::Transaction;
use crate::{Error, Store};

/// A provider's records of one circulator's chains, inside [`Store::with_till`].
pub struct StoredTill<'a, 't> {
    tx: &'a mut Transaction<'t>,
    sealer: &'a Sealer,
    /// The circulator's label in the store.
    circulator: &'a str,
}

impl Store {
    /// Runs `work` as one transaction, which no other on the same circulator's records overlaps.
    #[doc(hidden)]
    pub fn with_till<T>(
        &self,
        circulator_id: &str,
        work: impl FnOnce(&mut StoredTill<'_, '_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (circulator, sealer) = (&*self.partners()?.label(circulator_id), self.sealer()?);
        self.write(|tx| {
            tx.lock(&key(&["till", circulator]));
            work(&mut StoredTill {
                tx,
                sealer,
                circulator,
            })
        })
    }
}

impl StoredTill<'_, '_> {
    fn chain_key(&self, chain: ChainId) -> [u8; 32] {
        key(&[self.circulator, &chain.to_string()])
    }

    fn sale_key(&self, chain: ChainId, index: u32) -> [u8; 32] {
        key(&[self.circulator, &chain.to_string(), &index.to_string()])
    }
}

impl Till for StoredTill<'_, '_> {
    type Error = Error;

    fn entry(&mut self, chain: ChainId) -> Result<Option<Entry>, Error> {
        let id = self.chain_key(chain);
        Ok(sealed_records(
            self.sealer,
            self.tx.run(
                "SELECT id, record FROM tessera_till_chains WHERE id = ?1",
                params![&id],
            )?,
        )?
        .pop())
    }

    fn put_entry(&mut self, entry: &Entry) -> Result<(), Error> {
        let id = self.chain_key(entry.chain);
        let put = "INSERT INTO tessera_till_chains (id, record, keep_until) VALUES (?1, ?2, ?3)
                   ON CONFLICT (id) DO UPDATE SET record = ?2";
        self.tx
            .run(
                put,
                params![
                    &id,
                    &self.sealer.seal(&id, &json(entry)?)?,
                    entry.terms.expires
                ],
            )
            .map(drop)
    }

    fn sale(&mut self, chain: ChainId, index: u32) -> Result<Option<Sale>, Error> {
        let id = self.sale_key(chain, index);
        Ok(sealed_records(
            self.sealer,
            self.tx.run(
                "SELECT id, record FROM tessera_sales WHERE id = ?1",
                params![&id],
            )?,
        )?
        .pop())
    }

    fn sale_over(&mut self, spend: &Spend) -> Result<Option<Sale>, Error> {
        let (start, index) = (i64::from(spend.start()), i64::from(spend.index()));
        let rows = self.tx.run(
            "SELECT id, record FROM tessera_sales WHERE circulator = ?1 AND chain = ?2
               AND last_unit > ?3 AND last_unit < ?5 AND first_unit <= ?4 LIMIT 1",
            params![
                self.circulator,
                &spend.chain().to_string(),
                start,
                index,
                index + i64::from(MAX_UNITS)
            ],
        )?;
        Ok(sealed_records(self.sealer, rows)?.pop())
    }

    fn put_sale(&mut self, sale: &Sale) -> Result<(), Error> {
        let spend = &sale.spend;
        let id = self.sale_key(spend.chain(), spend.index());
        self.tx.run(
            "INSERT INTO tessera_sales (id, circulator, chain, first_unit, last_unit, amount,
                                        waiting, exposed_until, record, keep_until)
             VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10)
             ON CONFLICT (id) DO UPDATE SET waiting = ?7, exposed_until = ?8, record = ?9, keep_until = ?10",
            params![
                &id,
                self.circulator,
                &spend.chain().to_string(),
                i64::from(spend.start()) + 1,
                i64::from(spend.index()),
                signed(sale.amount)?,
                i64::from(sale.is_waiting()),
                sale.exposed_until(),
                &self.sealer.seal(&id, &json(sale)?)?,
                sale.keep_until(),
            ],
        )?;
        Ok(())
    }

    fn reply(&mut self, sale: &Sale) -> Result<Option<String>, Error> {
        let id = self.sale_key(sale.spend.chain(), sale.spend.index());
        let mut rows = self.tx.run(
            "SELECT reply FROM tessera_sale_replies WHERE id = ?1",
            params![&id],
        )?;
        let open = |mut row: Row| self.sealer.open(&id, &row.text()?).ok_or(Error::Damaged);
        rows.pop().map(open).transpose()
    }

    fn put_reply(&mut self, sale: &Sale, reply: &str) -> Result<(), Error> {
        let id = self.sale_key(sale.spend.chain(), sale.spend.index());
        let put = "INSERT INTO tessera_sale_replies (id, reply, keep_until) VALUES (?1, ?2, ?3)
                   ON CONFLICT (id) DO NOTHING";
        self.tx
            .run(
                put,
                params![&id, &self.sealer.seal(&id, reply)?, sale.retry_until],
            )
            .map(drop)
    }

    fn waiting(&mut self, chain: Option<ChainId>, limit: usize) -> Result<Vec<Sale>, Error> {
        let chain = chain.map(|chain| chain.to_string()).unwrap_or_default();
        sealed_records(
            self.sealer,
            self.tx.run(
                "SELECT id, record FROM tessera_sales WHERE circulator = ?1 AND waiting = 1
               AND (?2 = '' OR chain = ?2) ORDER BY last_unit LIMIT ?3",
                params![self.circulator, &chain, signed(limit)?],
            )?,
        )
    }

    fn count_waiting(&mut self) -> Result<u64, Error> {
        let count = "SELECT count(*) FROM tessera_sales WHERE circulator = ?1 AND waiting = 1";
        only(self.tx.run(count, params![self.circulator])?)
    }

    fn exposure(&mut self, now: Timestamp) -> Result<u64, Error> {
        let sum = "SELECT CAST(coalesce(sum(amount), 0) AS BIGINT) FROM tessera_sales
                   WHERE circulator = ?1 AND exposed_until > ?2";
        only(self.tx.run(sum, params![self.circulator, now])?)
    }
}

impl fmt::Debug for StoredTill<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("StoredTill").field(&self.circulator).finish()
    }
}
