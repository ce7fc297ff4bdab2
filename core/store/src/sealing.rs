//! Keeps customers' values out of the database's files, logs and backups.
//!
//! A session is sealed under its cookie, which only the browser has. Every other value is sealed
//! under a key of its row, which derives from a key in the trust directory.

use aws_lc_rs::hmac;
use zeroize::Zeroizing;

use crate::database::params;
use crate::{Error, Store, cipher, upgrade};

/// Starts every sealed value, and none that version 1 of the tables held in the clear.
const MARK: &str = "~";
const PURPOSE: &str = "store";
/// Rows per transaction, so that other processes never wait long behind an upgrade.
const BATCH: usize = 200;

/// The columns that version 1 of the tables held in the clear, and what becomes of their values.
/// Features' tables are among them, so that none stays readable until its feature next runs.
const CLEAR_COLUMNS: &[(&str, &str, Protect)] = &[
    ("tessera_sessions", "data", Sealer::seal),
    ("tessera_pending", "data", Sealer::seal),
    ("tessera_outbox", "body", Sealer::seal),
    ("tessera_outbox", "last_error", Sealer::seal),
    ("tessera_replies", "reply", Sealer::seal),
    ("tessera_replies", "content", Sealer::blind),
    ("tessera_till_chains", "record", Sealer::seal),
    ("tessera_sales", "record", Sealer::seal),
    ("tessera_sale_replies", "reply", Sealer::seal),
];

type Protect = fn(&Sealer, &[u8; 32], &str) -> Result<String, Error>;

/// The organisation's sealing key. The empty text stays empty, so that SQL can test for it.
#[derive(Clone, Debug)]
pub struct Sealer(hmac::Key);

impl Sealer {
    pub(crate) fn new(key: &[u8]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, key))
    }

    /// Encrypts `text` for the row with that key.
    pub fn seal(&self, row: &[u8; 32], text: &str) -> Result<String, Error> {
        seal(&self.secret(row, ""), text)
    }

    /// What [`Self::seal`] was given for that row.
    pub fn open(&self, row: &[u8; 32], sealed: &str) -> Option<String> {
        open(&self.secret(row, ""), sealed)
    }

    /// A secret that needs the key and also `name`, of which the store has only a hash.
    pub(crate) fn secret(&self, row: &[u8; 32], name: &str) -> Zeroizing<String> {
        Zeroizing::new(self.mac(0, row, name))
    }

    /// What stands for `text` in comparisons. A plain hash of a short message could be guessed.
    pub fn blind(&self, row: &[u8; 32], text: &str) -> Result<String, Error> {
        Ok([MARK, &self.mac(1, row, text)].concat())
    }

    fn mac(&self, domain: u8, row: &[u8; 32], text: &str) -> String {
        let mut mac = hmac::Context::with_key(&self.0);
        mac.update(&[domain]);
        mac.update(row);
        mac.update(text.as_bytes());
        hex::encode(mac.sign())
    }
}

impl Store {
    /// The first use seals what the store still holds in the clear, so never call this inside a
    /// transaction.
    pub(crate) fn sealer(&self) -> Result<&Sealer, Error> {
        if let Some(sealer) = self.owner.sealer.get() {
            return Ok(sealer);
        }
        let key = self.store_url()?.sealing_key().map_err(Error::directory)?;
        let sealer = Sealer::new(&key);
        if upgrade::is_due(&self.database, upgrade::SEALING)? {
            for (table, column, protect) in CLEAR_COLUMNS {
                self.seal_column(table, column, |row, text| protect(&sealer, row, text))?;
            }
            self.database.erase_free_space()?;
            self.write_unprepared(|tx| upgrade::finish(tx, upgrade::SEALING))?;
        }
        Ok(self.owner.sealer.get_or_init(|| sealer))
    }

    /// Several nodes may do this at once, and one that is stopped half way can start again.
    fn seal_column(
        &self,
        table: &str,
        column: &str,
        protect: impl Fn(&[u8; 32], &str) -> Result<String, Error>,
    ) -> Result<(), Error> {
        let select =
            format!("SELECT id, {column} FROM {table} WHERE id > ?1 ORDER BY id LIMIT {BATCH}");
        let update = format!("UPDATE {table} SET {column} = ?2 WHERE id = ?1 AND {column} = ?3");
        let mut last = [0; 32];
        loop {
            let rows = self.database.read(&select, params![&last])?;
            if rows.is_empty() {
                return Ok(());
            }
            self.write_unprepared(|tx| {
                for mut row in rows {
                    last = row.key()?;
                    let text = row.text()?;
                    if !text.is_empty() && !text.starts_with(MARK) {
                        tx.run(&update, params![&last, &protect(&last, &text)?, &text])?;
                    }
                }
                Ok(())
            })?;
        }
    }
}

pub(crate) fn seal(secret: &str, text: &str) -> Result<String, Error> {
    if text.is_empty() {
        return Ok(String::new());
    }
    Ok([MARK, &cipher::seal(secret, PURPOSE, text.as_bytes())?].concat())
}

pub(crate) fn open(secret: &str, sealed: &str) -> Option<String> {
    if sealed.is_empty() {
        return Some(String::new());
    }
    let mut bytes = cipher::open(secret, PURPOSE, sealed.strip_prefix(MARK)?)?;
    String::from_utf8(std::mem::take(&mut *bytes)).ok()
}
