//! The circulator's chains and bookings. Nothing here is ever swept.

use std::fmt;

use jiff::Timestamp;
use tessera_payword::circulator::{Booking, Chain, Ledger};
use tessera_payword::{ChainId, MAX_UNITS, Spend};

use super::record::{json, only, parse, records, signed};
use crate::database::{Row, params};
use crate::key::key;
use crate::sealing::Sealer;
use crate::transaction::Transaction;
use crate::{Error, Store};

/// The circulator's records, inside [`Store::with_ledger`].
pub struct StoredLedger<'a, 't>(pub(super) &'a mut Transaction<'t>, &'a Sealer);

#[doc(hidden)]
impl Store {
    /// Runs `work` as one transaction, which no other on the ledger overlaps. Revisions are
    /// therefore committed in order, and a reader that has seen one has seen all below it.
    pub fn with_ledger<T>(
        &self,
        work: impl FnOnce(&mut StoredLedger<'_, '_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let sealer = self.sealer()?;
        self.write(|tx| {
            tx.lock(&key(&["ledger"]));
            work(&mut StoredLedger(tx, sealer))
        })
    }

    /// The chains that expire after `since`, of one client or of all, soonest to expire first.
    pub fn chains(&self, client: Option<&str>, since: Timestamp) -> Result<Vec<Chain>, Error> {
        let select =
            "SELECT id, record FROM tessera_chains WHERE (?1 = '' OR client = ?1) AND expires > ?2
                      ORDER BY expires, id";
        chains(
            self.sealer()?,
            self.database
                .read(select, params![client.unwrap_or_default(), since])?,
        )
    }

    /// The id, client's certificate and signer of one chain, or of all, that expire after `since`.
    pub fn chain_certificates(
        &self,
        only: Option<ChainId>,
        since: Timestamp,
    ) -> Result<Vec<(ChainId, String, String)>, Error> {
        let select = "SELECT id, certificate, signer FROM tessera_chains
                      JOIN tessera_commitments ON chain = id WHERE (?1 = '' OR id = ?1) AND expires > ?2";
        let only = only.map(|chain| chain.to_string()).unwrap_or_default();
        let rows = self.database.read(select, params![&only, since])?;
        rows.into_iter()
            .map(|mut row| {
                let chain = row.text()?.parse().map_err(|_| Error::Damaged)?;
                Ok((chain, row.text()?, row.text()?))
            })
            .collect()
    }

    /// The double spends and disputed claims booked from `from` and before `until`, oldest first.
    pub fn irregular_bookings(
        &self,
        from: Timestamp,
        until: Timestamp,
    ) -> Result<Vec<Booking>, Error> {
        let select = "SELECT record FROM tessera_bookings WHERE (doubled = 1 OR standing = 'disputed')
                        AND booked_at >= ?1 AND booked_at < ?2 ORDER BY booked_at, chain, last_unit";
        records(self.database.read(select, params![from, until])?)
    }
}

impl StoredLedger<'_, '_> {
    /// Keeps the client's certificate and signed commitment for a chain, unless it has them.
    /// `signer` is the fingerprint of the certificate that vouched, or empty.
    pub fn put_commitment(
        &mut self,
        chain: ChainId,
        certificate: &str,
        signer: &str,
        commitment: &str,
    ) -> Result<(), Error> {
        let put = "INSERT INTO tessera_commitments (chain, certificate, signer, commitment)
                   VALUES (?1, ?2, ?3, ?4) ON CONFLICT (chain) DO NOTHING";
        let chain = chain.to_string();
        self.0
            .run(put, params![&chain, certificate, signer, commitment])
            .map(drop)
    }

    /// The certificate and the commitment of a chain.
    pub fn commitment(&mut self, chain: ChainId) -> Result<(String, String), Error> {
        let select = "SELECT certificate, commitment FROM tessera_commitments WHERE chain = ?1";
        let mut row = self
            .0
            .run(select, params![&chain.to_string()])?
            .pop()
            .ok_or(Error::Damaged)?;
        Ok((row.text()?, row.text()?))
    }
}

impl Ledger for StoredLedger<'_, '_> {
    type Error = Error;

    fn chain(&mut self, id: ChainId) -> Result<Option<Chain>, Error> {
        Ok(chains(
            self.1,
            self.0.run(
                "SELECT id, record FROM tessera_chains WHERE id = ?1",
                params![&id.to_string()],
            )?,
        )?
        .pop())
    }

    fn put_chain(&mut self, chain: &mut Chain) -> Result<(), Error> {
        chain.revision = only(self.0.run(
            "SELECT coalesce(max(revision), 0) + 1 FROM tessera_chains",
            params![],
        )?)?;
        self.0.run(
            "INSERT INTO tessera_chains (id, client, expires, charged, unspent, revision, record)
             VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
             ON CONFLICT (id) DO UPDATE SET charged = ?4, unspent = ?5, revision = ?6, record = ?7",
            params![
                &chain.id.to_string(),
                &chain.client,
                chain.terms.expires,
                signed(chain.charged)?,
                signed(chain.unspent())?,
                signed(chain.revision)?,
                &self.1.seal(&key(&[&chain.id.to_string()]), &json(chain)?)?,
            ],
        )?;
        Ok(())
    }

    fn changed(&mut self, after: u64, now: Timestamp, limit: usize) -> Result<Vec<Chain>, Error> {
        let select = "SELECT id, record FROM tessera_chains WHERE revision > ?1 AND expires > ?2
                      ORDER BY revision LIMIT ?3";
        chains(
            self.1,
            self.0
                .run(select, params![signed(after)?, now, signed(limit)?])?,
        )
    }

    fn bookings_over(&mut self, spend: &Spend) -> Result<Vec<Booking>, Error> {
        let (start, index) = (i64::from(spend.start()), i64::from(spend.index()));
        records(self.0.run(
            "SELECT record FROM tessera_bookings WHERE chain = ?1 AND standing <> 'disputed'
               AND last_unit > ?2 AND last_unit < ?4 AND first_unit <= ?3 ORDER BY doubled, booked_at",
            params![&spend.chain().to_string(), start, index, index + i64::from(MAX_UNITS)],
        )?)
    }

    fn put_booking(&mut self, booking: &Booking) -> Result<(), Error> {
        let spend = &booking.spend;
        self.0.run(
            "INSERT INTO tessera_bookings AS it (id, chain, first_unit, last_unit, client, provider,
                                                 amount, standing, doubled, booked_at, record)
             VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11)
             ON CONFLICT (id) DO UPDATE SET standing = ?8, doubled = ?9, booked_at = ?10, record = ?11
             WHERE it.standing = 'reserved'",
            params![
                &key(&[&booking.key()]),
                &spend.chain().to_string(),
                i64::from(spend.start()) + 1,
                i64::from(spend.index()),
                &booking.client,
                &booking.provider,
                signed(booking.amount)?,
                booking.standing.name(),
                i64::from(booking.double),
                booking.at,
                &json(booking)?,
            ],
        )?;
        Ok(())
    }

    fn committed(&mut self, client: &str, since: Timestamp) -> Result<i64, Error> {
        only(self.0.run(
            "SELECT CAST(
               (SELECT coalesce(sum(charged + CASE WHEN expires > ?2 THEN unspent ELSE 0 END), 0)
                FROM tessera_chains WHERE client = ?1)
               - (SELECT coalesce(sum(amount), 0) FROM tessera_settlements WHERE side = 'client' AND party = ?1)
             AS BIGINT)",
            params![client, since],
        )?)
    }
}

/// The chain in each row of an `id` and a `record`. A record from version 1 of the tables is in
/// the clear until its chain next changes.
fn chains(sealer: &Sealer, rows: Vec<Row>) -> Result<Vec<Chain>, Error> {
    let read = |mut row: Row| {
        let (id, record) = (row.text()?, row.text()?);
        parse(&sealer.open(&key(&[&id]), &record).unwrap_or(record))
    };
    rows.into_iter().map(read).collect()
}

impl fmt::Debug for StoredLedger<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("StoredLedger")
    }
}
