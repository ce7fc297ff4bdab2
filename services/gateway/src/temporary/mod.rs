//! Temporary passwords: one for each session and application, in the application's own register.
//!
//! A lease is on disk before its password is written, and stays until the password is removed.
//! Whichever node runs next therefore cleans up after one that crashed.

mod ldap;
mod scheme;
mod sql;

use std::sync::Arc;

use jiff::SignedDuration;
use serde::{Deserialize, Serialize};
use tessera_store::Lease;
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

pub(crate) use self::ldap::Entries;
pub(crate) use self::scheme::Scheme;
pub(crate) use self::sql::{Database, Statement, Table};
use crate::problem::{Problem, off_worker};
use crate::session::{ActiveSession, Record};

/// Several times as long as a write may take before it is given up.
const HOLD: SignedDuration = SignedDuration::from_secs(60);

/// Where an application looks passwords up.
pub(crate) enum PasswordStore {
    Ldap(Entries),
    Sql(Arc<Table>),
}

/// A session's temporary password, as it is sealed.
#[derive(Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
pub(crate) struct Temporary {
    lease: String,
    hash: String,
    password: String,
}

impl PasswordStore {
    /// Writes the session's password for `application`, making it up first if there is none.
    /// Writing it again changes nothing, unless something has displaced it.
    pub(crate) async fn provide(
        &self,
        session: &mut ActiveSession,
        application: &str,
        account: &str,
    ) -> Result<Zeroizing<String>, Problem> {
        let record = Record::Temporary(application);
        if session.open(record).is_none() {
            let scheme = self.scheme();
            let fresh = off_worker(move || Temporary::random(scheme)).await?;
            // Another request may get there first, and then its password is the one.
            session
                .update(record, |old| {
                    old.is_none().then(|| crate::session::to_json(&fresh))
                })
                .await?;
        }
        let temporary: Temporary = session.read(record).ok_or_else(Problem::session_ended)?;

        let (store, session, now) = (session.store().clone(), session.id(), session.now());
        let lease = Lease {
            id: temporary.lease.clone(),
            application: application.to_owned(),
            account: account.to_owned(),
            hash: temporary.hash.clone(),
            held_until: now.checked_add(HOLD).unwrap_or(now),
        };
        let held = lease.clone();
        if !off_worker(move || Ok(store.hold_lease(session, &held, now)?)).await? {
            return Err(Problem::session_ended());
        }
        let password = temporary.password();
        match self {
            Self::Ldap(entries) => entries.add(&lease).await?,
            Self::Sql(table) => {
                let (table, password) = (Arc::clone(table), password.clone());
                off_worker(move || table.add(&lease, &password).map_err(Problem::unavailable))
                    .await?;
            }
        }
        tracing::info!(
            application,
            lease = temporary.lease,
            "temporary password written"
        );
        Ok(password)
    }

    /// Succeeds also if the password is not there.
    pub(crate) async fn remove(&self, lease: &Lease) -> Result<(), Problem> {
        match self {
            Self::Ldap(entries) => entries.remove(lease).await,
            Self::Sql(table) => {
                let (table, lease) = (Arc::clone(table), lease.clone());
                off_worker(move || table.remove(&lease).map_err(Problem::unavailable)).await
            }
        }
    }

    fn scheme(&self) -> Scheme {
        match self {
            Self::Ldap(entries) => entries.scheme,
            Self::Sql(table) => table.scheme,
        }
    }
}

impl Temporary {
    /// 128 bits in 32 plain characters, which even an old application's form accepts.
    fn random(scheme: Scheme) -> Result<Self, Problem> {
        let password = hex::encode(Zeroizing::new(tessera_keyring::random::<16>()).as_slice());
        Ok(Self {
            lease: hex::encode(tessera_keyring::random::<16>()),
            hash: scheme.hash(&password).map_err(Problem::unavailable)?,
            password,
        })
    }

    pub(crate) fn password(&self) -> Zeroizing<String> {
        self.password.clone().into()
    }
}

/// A server's message may quote the account, which may be made of a customer's attributes.
fn without_account(message: &str, lease: &Lease) -> String {
    message.replace(&lease.account, "(user)")
}
