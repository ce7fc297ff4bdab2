//! The circulator's chains and bookings. Nothing here is ever swept.
//!
//! Each row's `record` is JSON; its other columns repeat what queries need. A chain's record is
//! sealed, since it holds the chain's key.

mod accounts;
mod prefixes;

use jiff::Timestamp;
use tessera_payword::circulator::{Booking, Chain, Ledger};
use tessera_payword::{ChainId, MAX_UNITS, Spend};
use tessera_store::tables::{
    Area, Row, Sealer, Tables, from_json, key, only, params, signed, to_json,
};
use tessera_store::{Error, Transaction};

use crate::Circulator;
pub use accounts::{Account, Side};

/// The ledger's tables.
pub const AREA: Area = Area {
    name: "ledger",
    migrations: &[
        "
        CREATE TABLE tessera_chains (
            id TEXT PRIMARY KEY,
            client TEXT NOT NULL,
            expires BIGINT NOT NULL,
            charged BIGINT NOT NULL,
            unspent BIGINT NOT NULL,
            revision BIGINT NOT NULL UNIQUE,
            record TEXT NOT NULL
        );
        CREATE INDEX tessera_chains_client ON tessera_chains (client);
        CREATE TABLE tessera_commitments (
            chain TEXT PRIMARY KEY,
            certificate TEXT NOT NULL,
            commitment TEXT NOT NULL
        );
        CREATE TABLE tessera_bookings (
            id BLOB PRIMARY KEY,
            chain TEXT NOT NULL,
            first_unit BIGINT NOT NULL,
            last_unit BIGINT NOT NULL,
            client TEXT NOT NULL,
            provider TEXT NOT NULL,
            amount BIGINT NOT NULL,
            standing TEXT NOT NULL,
            doubled BIGINT NOT NULL,
            booked_at BIGINT NOT NULL,
            record TEXT NOT NULL
        );
        CREATE INDEX tessera_bookings_units ON tessera_bookings (chain, last_unit);
        CREATE TABLE tessera_settlements (
            id BLOB PRIMARY KEY,
            reference TEXT NOT NULL,
            side TEXT NOT NULL,
            party TEXT NOT NULL,
            amount BIGINT NOT NULL,
            booked_at BIGINT NOT NULL
        );
        CREATE INDEX tessera_settlements_party ON tessera_settlements (side, party)",
        "
        ALTER TABLE tessera_commitments ADD COLUMN signer TEXT NOT NULL DEFAULT '';
        CREATE TABLE tessera_account_prefixes (prefix TEXT PRIMARY KEY, service TEXT NOT NULL)",
    ],
    swept: &[],
};

/// The circulator's records, inside [`Circulator::with_ledger`].
pub(crate) struct StoredLedger<'a, 't> {
    pub(crate) tx: &'a mut Transaction<'t>,
    sealer: &'a Sealer,
}

impl Circulator {
    /// Runs `work` as one transaction, which no other on the ledger overlaps. Revisions are
    /// therefore committed in order, and a reader that has seen one has seen all below it.
    pub(crate) fn with_ledger<T>(
        &self,
        work: impl FnOnce(&mut StoredLedger<'_, '_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let sealer = self.tables()?.sealer()?;
        self.store().write(|tx| {
            tx.lock(&key(&["ledger"]));
            work(&mut StoredLedger { tx, sealer })
        })
    }

    pub(crate) fn tables(&self) -> Result<Tables<'_>, Error> {
        Tables::open(self.store(), &AREA)
    }

    /// The chains that expire after `since`, of one client or of all, soonest to expire first.
    pub(crate) fn chains_since(
        &self,
        client: Option<&str>,
        since: Timestamp,
    ) -> Result<Vec<Chain>, Error> {
        let select =
            "SELECT id, record FROM tessera_chains WHERE (?1 = '' OR client = ?1) AND expires > ?2
                      ORDER BY expires, id";
        let tables = self.tables()?;
        let rows = tables.read(select, params![client.unwrap_or_default(), since])?;
        chains(tables.sealer()?, rows)
    }

    /// The id, client's certificate and signer of one chain, or of all, that expire after `since`.
    pub(crate) fn chain_certificates(
        &self,
        only: Option<ChainId>,
        since: Timestamp,
    ) -> Result<Vec<(ChainId, String, String)>, Error> {
        let select = "SELECT id, certificate, signer FROM tessera_chains
                      JOIN tessera_commitments ON chain = id WHERE (?1 = '' OR id = ?1) AND expires > ?2";
        let only = only.map(|chain| chain.to_string()).unwrap_or_default();
        let rows = self.tables()?.read(select, params![&only, since])?;
        rows.into_iter()
            .map(|mut row| {
                let chain = row.text()?.parse().map_err(|_| Error::Damaged)?;
                Ok((chain, row.text()?, row.text()?))
            })
            .collect()
    }

    /// The double spends and disputed claims booked from `from` and before `until`, oldest first.
    pub(crate) fn irregular_bookings(
        &self,
        from: Timestamp,
        until: Timestamp,
    ) -> Result<Vec<Booking>, Error> {
        let select = "SELECT record FROM tessera_bookings WHERE (doubled = 1 OR standing = 'disputed')
                        AND booked_at >= ?1 AND booked_at < ?2 ORDER BY booked_at, chain, last_unit";
        bookings(self.tables()?.read(select, params![from, until])?)
    }
}

impl StoredLedger<'_, '_> {
    /// Keeps the client's certificate and signed commitment for a chain, unless it has them.
    /// `signer` is the fingerprint of the certificate that vouched, or empty.
    pub(crate) fn put_commitment(
        &mut self,
        chain: ChainId,
        certificate: &str,
        signer: &str,
        commitment: &str,
    ) -> Result<(), Error> {
        let put = "INSERT INTO tessera_commitments (chain, certificate, signer, commitment)
                   VALUES (?1, ?2, ?3, ?4) ON CONFLICT (chain) DO NOTHING";
        let chain = chain.to_string();
        self.tx
            .run(put, params![&chain, certificate, signer, commitment])
            .map(drop)
    }

    /// The certificate and the commitment of a chain.
    pub(crate) fn commitment(&mut self, chain: ChainId) -> Result<(String, String), Error> {
        let select = "SELECT certificate, commitment FROM tessera_commitments WHERE chain = ?1";
        let mut row = self
            .tx
            .run(select, params![&chain.to_string()])?
            .pop()
            .ok_or(Error::Damaged)?;
        Ok((row.text()?, row.text()?))
    }
}

impl Ledger for StoredLedger<'_, '_> {
    type Error = Error;

    fn chain(&mut self, id: ChainId) -> Result<Option<Chain>, Error> {
        let select = "SELECT id, record FROM tessera_chains WHERE id = ?1";
        let rows = self.tx.run(select, params![&id.to_string()])?;
        Ok(chains(self.sealer, rows)?.pop())
    }

    fn put_chain(&mut self, chain: &mut Chain) -> Result<(), Error> {
        chain.revision = only(self.tx.run(
            "SELECT coalesce(max(revision), 0) + 1 FROM tessera_chains",
            params![],
        )?)?;
        self.tx.run(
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
                &self
                    .sealer
                    .seal(&key(&[&chain.id.to_string()]), &to_json(chain)?)?,
            ],
        )?;
        Ok(())
    }

    fn changed(&mut self, after: u64, now: Timestamp, limit: usize) -> Result<Vec<Chain>, Error> {
        let select = "SELECT id, record FROM tessera_chains WHERE revision > ?1 AND expires > ?2
                      ORDER BY revision LIMIT ?3";
        let rows = self
            .tx
            .run(select, params![signed(after)?, now, signed(limit)?])?;
        chains(self.sealer, rows)
    }

    fn bookings_over(&mut self, spend: &Spend) -> Result<Vec<Booking>, Error> {
        let (start, index) = (i64::from(spend.start()), i64::from(spend.index()));
        bookings(self.tx.run(
            "SELECT record FROM tessera_bookings WHERE chain = ?1 AND standing <> 'disputed'
               AND last_unit > ?2 AND last_unit < ?4 AND first_unit <= ?3 ORDER BY doubled, booked_at",
            params![&spend.chain().to_string(), start, index, index + i64::from(MAX_UNITS)],
        )?)
    }

    fn put_booking(&mut self, booking: &Booking) -> Result<(), Error> {
        let spend = &booking.spend;
        self.tx.run(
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
                &to_json(booking)?,
            ],
        )?;
        Ok(())
    }

    fn committed(&mut self, client: &str, since: Timestamp) -> Result<i64, Error> {
        only(self.tx.run(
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
        from_json(&sealer.open(&key(&[&id]), &record).unwrap_or(record))
    };
    rows.into_iter().map(read).collect()
}

fn bookings(rows: Vec<Row>) -> Result<Vec<Booking>, Error> {
    let read = |mut row: Row| from_json(&row.text()?);
    rows.into_iter().map(read).collect()
}
