use jiff::{SignedDuration, Timestamp};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tessera_keyring::{Digest, Partner};
use tessera_store::{Error, PendingRow, Store, Transaction};
use tessera_token::message::LogoutRequest;

/// Part of every key, so that a record of another layout is never read as this one.
const VERSION: u32 = 1;

/// What one side remembers between two requests of a browser, which may reach different nodes.
#[derive(Clone, Debug)]
pub struct Pending {
    store: Store,
    side: &'static str,
}

/// A record that is not yet kept.
#[expect(missing_debug_implementations, reason = "it may hold attributes")]
pub struct Record {
    key: String,
    json: String,
    expires: Timestamp,
    fleeting: bool,
}

impl Record {
    /// Keeps it, with the rest of a transaction.
    pub fn put(&self, tx: &mut Transaction<'_>) -> Result<(), Error> {
        tx.put_pending(PendingRow {
            id: &self.key,
            data: &self.json,
            expires: self.expires,
            fleeting: self.fleeting,
        })
    }

    /// Marks a record that will be taken in a moment, and neither read nor replaced before.
    #[must_use]
    pub fn fleeting(self) -> Self {
        Self {
            fleeting: true,
            ..self
        }
    }
}

impl Pending {
    /// `side` keeps an issuer's records from a receiver's in a shared store.
    pub fn new(store: Store, side: &'static str) -> Self {
        Self { store, side }
    }

    /// Keeps `value` for `lifetime`, replacing any with the same kind and handle.
    pub fn put(
        &self,
        kind: &str,
        handle: &str,
        value: &impl Serialize,
        now: Timestamp,
        lifetime: SignedDuration,
    ) -> Result<(), Error> {
        self.put_all([self.record(kind, handle, value, now, lifetime)])
    }

    /// What [`put`](Self::put) would keep, for [`put_all`](Self::put_all).
    pub fn record(
        &self,
        kind: &str,
        handle: &str,
        value: &impl Serialize,
        now: Timestamp,
        lifetime: SignedDuration,
    ) -> Record {
        Record {
            key: self.key(kind, handle),
            // Records are plain data with text keys, for which serialising cannot fail.
            json: serde_json::to_string(value).unwrap_or_default(),
            expires: now.checked_add(lifetime).unwrap_or(Timestamp::MAX),
            fleeting: false,
        }
    }

    /// Keeps several records with one write.
    pub fn put_all<const N: usize>(&self, records: [Record; N]) -> Result<(), Error> {
        self.store
            .write(|tx| records.iter().try_for_each(|record| record.put(tx)))
    }

    /// Reads those that there are of several records, each a kind and a handle, in no order.
    pub fn peek_all<T: DeserializeOwned, const N: usize>(
        &self,
        records: [(&str, &str); N],
        now: Timestamp,
    ) -> Result<Vec<T>, Error> {
        let keys = records.map(|(kind, handle)| self.key(kind, handle));
        let found = self
            .store
            .pendings(&keys.each_ref().map(String::as_str), now)?;
        Ok(found
            .iter()
            .filter_map(|json| serde_json::from_str(json).ok())
            .collect())
    }

    /// Reads a record and leaves it.
    pub fn peek<T: DeserializeOwned>(
        &self,
        kind: &str,
        handle: &str,
        now: Timestamp,
    ) -> Result<Option<T>, Error> {
        let json = self.store.pending(&self.key(kind, handle), now)?;
        Ok(json.and_then(|json| serde_json::from_str(&json).ok()))
    }

    /// Removes a record. Of many callers at once, one gets it.
    pub fn take<T: DeserializeOwned>(
        &self,
        kind: &str,
        handle: &str,
        now: Timestamp,
    ) -> Result<Option<T>, Error> {
        let json = self.store.take_pending(&self.key(kind, handle), now)?;
        Ok(json.and_then(|json| serde_json::from_str(&json).ok()))
    }

    /// Whether this logout request has been obeyed. Sent again, it could end sessions opened since.
    pub fn was_obeyed(&self, partner: &Partner, request: &LogoutRequest) -> Result<bool, Error> {
        self.store.was_used(&logout_scope(partner), &request.id)
    }

    /// Call this after the sessions have ended, so that a request which failed half way can be
    /// sent again. Two copies that arrive together do no more than one.
    pub fn note_obeyed(
        &self,
        partner: &Partner,
        request: &LogoutRequest,
        expires_at: Timestamp,
    ) -> Result<(), Error> {
        let keep_until = expires_at
            .checked_add(partner.skew())
            .unwrap_or(Timestamp::MAX);
        self.store
            .use_once(&logout_scope(partner), &request.id, keep_until)
            .map(drop)
    }

    /// Handles are hashed: some are secrets, and all come from the browser in any length.
    fn key(&self, kind: &str, handle: &str) -> String {
        let digest = hex::encode(Digest::Sha256.hash(handle.as_bytes()));
        format!("{}/{VERSION}/{kind}/{digest}", self.side)
    }
}

fn logout_scope(partner: &Partner) -> String {
    format!("logout:{}", partner.id())
}

/// The sessions that a logout request names. `None` stands for all of its subject's.
pub fn sessions_named(request: &LogoutRequest) -> Vec<Option<&str>> {
    match request.sessions.as_slice() {
        [] => vec![None],
        named => named.iter().map(|name| Some(name.as_str())).collect(),
    }
}
