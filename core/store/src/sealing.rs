//! Keeps customers' values out of the database's files, logs and backups.
//!
//! A session is sealed under its cookie, which only the browser has. Every other value is sealed
//! under a key of its row, which derives from a key in the trust directory.

use aws_lc_rs::hmac;
use zeroize::Zeroizing;

use crate::{Error, cipher};

/// Starts every sealed value, and none that version 1 of the tables held in the clear.
pub(crate) const MARK: &str = "~";
const PURPOSE: &str = "store";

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
