//! A live session together with its key, for the length of one request.

use std::borrow::Cow;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tessera_store::{SessionId, Store, cipher};
use zeroize::Zeroizing;

use super::cache::Snapshot;
use super::{Person, Sessions, new_secret};
use crate::problem::{Problem, off_worker};
use crate::proxy::Ending;

/// Each lost race means that another request's write succeeded.
const WRITE_ATTEMPTS: usize = 32;

pub(crate) type Plaintext = Zeroizing<Vec<u8>>;

pub(crate) struct ActiveSession {
    pub(super) sessions: Arc<Sessions>,
    pub(super) snapshot: Arc<Snapshot>,
    pub(super) secret: Zeroizing<String>,
    pub(super) changed: bool,
}

/// What a session keeps sealed. Two kinds are for one application each.
#[derive(Clone, Copy)]
pub(crate) enum Record<'a> {
    Password,
    Temporary(&'a str),
    Cookies(&'a str),
}

impl ActiveSession {
    pub(crate) fn id(&self) -> SessionId {
        self.snapshot.id
    }

    pub(crate) fn person(&self) -> &Person {
        &self.snapshot.person
    }

    pub(crate) fn store(&self) -> &Store {
        self.sessions.store()
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.sessions.clock.now()
    }

    pub(crate) fn open(&self, record: Record<'_>) -> Option<Plaintext> {
        let name = record.name();
        cipher::open(&self.secret, &name, self.sealed(&name)?)
    }

    pub(crate) fn read<T: DeserializeOwned>(&self, record: Record<'_>) -> Option<T> {
        serde_json::from_slice(&self.open(record)?).ok()
    }

    /// Replaces a record with what `change` makes of it, unless that is `None`. If another request
    /// wrote in between, `change` is asked again.
    pub(crate) async fn update(
        &mut self,
        record: Record<'_>,
        mut change: impl FnMut(Option<&[u8]>) -> Option<Plaintext>,
    ) -> Result<(), Problem> {
        let name = record.name();
        for _ in 0..WRITE_ATTEMPTS {
            let Some(new) = change(self.open(record).as_ref().map(|old| old.as_slice())) else {
                return Ok(());
            };
            let new = cipher::seal(&self.secret, &name, &new)?;
            let old = self.sealed(&name).map(str::to_owned);
            let (store, id, name) = (self.store().clone(), self.id(), name.clone());
            let written =
                off_worker(move || Ok(store.swap_sealed(id, &name, old.as_deref(), &new)?)).await?;
            self.sessions.forget(id);
            self.refresh().await?;
            if written {
                self.changed = true;
                return Ok(());
            }
        }
        Err(Problem::unavailable(
            "too many requests changed the session at once",
        ))
    }

    /// Reads the records again.
    pub(crate) async fn refresh(&mut self) -> Result<(), Problem> {
        let (store, id, now) = (self.store().clone(), self.id(), self.now());
        let read = move || {
            store
                .session_signer(id, now)?
                .ok_or_else(Problem::session_ended)?;
            Ok(store.sealed(id)?)
        };
        Arc::make_mut(&mut self.snapshot).sealed = off_worker(read).await?;
        Ok(())
    }

    /// The `Set-Cookie` value that tells every node of a change, if there was one.
    pub(crate) fn new_stamp(&self) -> Option<String> {
        self.changed
            .then(|| self.sessions.cookies.stamp.set(&new_secret()))
    }

    /// It holds no key, so it may outlive the request.
    pub(crate) fn ending(&self) -> Ending {
        Box::pin(
            Arc::clone(&self.sessions).until_ended(self.id(), Arc::clone(&self.snapshot.person)),
        )
    }

    fn sealed(&self, name: &str) -> Option<&str> {
        let mut records = self.snapshot.sealed.iter();
        records.find_map(|(it, sealed)| (it == name).then_some(sealed.as_str()))
    }
}

impl Record<'_> {
    pub(super) fn name(self) -> Cow<'static, str> {
        match self {
            Self::Password => "password".into(),
            Self::Temporary(application) => ["temporary/", application].concat().into(),
            Self::Cookies(application) => ["cookies/", application].concat().into(),
        }
    }
}

pub(crate) fn to_json(value: &impl Serialize) -> Plaintext {
    let mut json = Zeroizing::new(Vec::with_capacity(4096));
    // Plain data with text keys, for which serialising cannot fail.
    _ = serde_json::to_writer(&mut *json, value);
    json
}
