use std::sync::{Arc, OnceLock};

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tessera_audit::Notary;
use tessera_keyring::{Clock, Digest, Keyring, Partner};
use tessera_store::{Error, PendingRow, Receipt, Store, Sweeper, block_on};
use tessera_token::message::LogoutRequest;

/// Part of every key, so that a record of another layout is never read as this one.
const VERSION: u32 = 1;

/// What one side remembers between two requests of a browser, which may reach different nodes.
#[derive(Clone, Debug)]
pub struct Pending {
    store: Store,
    side: &'static str,
    upkeep: Arc<OnceLock<(Option<Sweeper>, Option<Notary>)>>,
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
        Self {
            store,
            side,
            upkeep: Arc::default(),
        }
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
            .wait()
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
    pub fn put_all<const N: usize>(&self, records: [Record; N]) -> Receipt {
        let rows = records.each_ref().map(|it| PendingRow {
            id: &it.key,
            data: &it.json,
            expires: it.expires,
            fleeting: it.fleeting,
        });
        self.store.put_pendings(rows)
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
        block_on(self.take_soon(kind, handle, now))
    }

    /// Like [`take`](Self::take), but holds no thread while it waits.
    pub async fn take_soon<T: DeserializeOwned>(
        &self,
        kind: &str,
        handle: &str,
        now: Timestamp,
    ) -> Result<Option<T>, Error> {
        let json = self
            .store
            .take_pending_soon(&self.key(kind, handle), now)
            .await?;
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

    /// Starts, once, the threads that sweep expired rows and sign the audit trail. They stop when
    /// the last clone is dropped.
    pub fn start_upkeep(&self, keyring: &Keyring, clock: &Clock) {
        self.upkeep.get_or_init(|| {
            // Following a clock that is set ahead would free tokens that are still valid.
            let ours = clock.clone();
            let sweeper = self
                .store
                .keep_swept(move || ours.now().min(Timestamp::now()))
                .inspect_err(|error| tracing::error!(%error, "expired rows will not be swept"));
            let notary = Notary::start(keyring.clone(), self.store.clone(), clock.clone())
                .inspect_err(|error| tracing::error!(%error, "the audit trail will not be signed"));
            (sweeper.ok(), notary.ok())
        });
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
