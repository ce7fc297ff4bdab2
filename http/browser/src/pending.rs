use std::fmt;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tessera_keyring::Digest;
use tessera_node::Node;
use tessera_store::{Error, PendingRow, Transaction};

/// Part of every key, so that a record of another layout is never read as this one.
const VERSION: u32 = 1;

/// What one side remembers between two requests of a browser, which may reach different nodes.
#[derive(Clone, Copy, Debug)]
pub struct Pending<'n> {
    /// Whose store and clock are used.
    pub node: &'n Node,
    /// Keeps an issuer's records from a receiver's in a shared store.
    pub side: &'static str,
}

/// A record that is not yet kept.
#[must_use = "a record is kept only when it is put"]
pub struct Record {
    key: String,
    json: String,
    expires: Timestamp,
    short_lived: bool,
}

impl Record {
    /// Keeps it with the rest of a transaction, replacing any with the same kind and handle.
    pub fn put(&self, tx: &mut Transaction<'_>) -> Result<(), Error> {
        tx.put_pending(PendingRow {
            id: &self.key,
            data: &self.json,
            expires: self.expires,
            short_lived: self.short_lived,
        })
    }

    /// Marks a record that will be taken in a moment, and not replaced before.
    pub fn short_lived(mut self) -> Self {
        self.short_lived = true;
        self
    }
}

impl Pending<'_> {
    /// A record of `value`, to be kept for `lifetime`.
    pub fn record(
        self,
        kind: &str,
        handle: &str,
        value: &impl Serialize,
        lifetime: SignedDuration,
    ) -> Record {
        Record {
            key: self.key(kind, handle),
            // Records are plain data with text keys, for which serialising cannot fail.
            json: serde_json::to_string(value).unwrap_or_default(),
            expires: later(self.node.now(), lifetime),
            short_lived: false,
        }
    }

    /// Keeps records with one commit.
    pub fn keep(self, records: &[Record]) -> Result<(), Error> {
        let store = self.node.store();
        store.write(|tx| records.iter().try_for_each(|record| record.put(tx)))
    }

    /// Reads a record and leaves it.
    pub fn peek<T: DeserializeOwned>(self, kind: &str, handle: &str) -> Result<Option<T>, Error> {
        Ok(self.peek_all([(kind, handle)])?.pop())
    }

    /// Reads those that there are of several records, each a kind and a handle, in no order.
    pub fn peek_all<T: DeserializeOwned, const N: usize>(
        self,
        records: [(&str, &str); N],
    ) -> Result<Vec<T>, Error> {
        let keys = records.map(|(kind, handle)| self.key(kind, handle));
        let keys = keys.each_ref().map(String::as_str);
        let found = self.node.store().pendings(&keys, self.node.now())?;
        let read = |json: &String| serde_json::from_str(json).ok();
        Ok(found.iter().filter_map(read).collect())
    }

    /// Removes a record that has been read. If it has gone, the transaction is in conflict.
    pub fn take(self, tx: &mut Transaction<'_>, kind: &str, handle: &str) -> Result<(), Error> {
        tx.take_pending(&self.key(kind, handle))
    }

    /// Handles are hashed: some are secrets, and all come from the browser in any length.
    fn key(self, kind: &str, handle: &str) -> String {
        let digest = hex::encode(Digest::Sha256.hash(handle.as_bytes()));
        format!("{}/{VERSION}/{kind}/{digest}", self.side)
    }
}

/// `time + duration`, stopping at the end of time.
pub fn later(time: Timestamp, duration: SignedDuration) -> Timestamp {
    time.checked_add(duration).unwrap_or(Timestamp::MAX)
}

/// Leaves out the value, which may hold attributes.
impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Record").field(&self.key).finish()
    }
}
