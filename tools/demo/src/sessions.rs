//! The demo bank's own sessions. They are on disk, because the hand-offs that stem from them outlive
//! a restart, and signing out must still find those.

use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use jiff::{SignedDuration, Timestamp};
use rusqlite::{Connection, OptionalExtension as _, Result};
use tessera_keyring::Digest;

use super::customers::Customer;

const LIFETIME: SignedDuration = SignedDuration::from_hours(12);
/// Longer than a session and its last hand-off together.
const MEMORY: SignedDuration = SignedDuration::from_hours(7 * 24);

/// One row for each cookie, under its hash. A row that is closed opens nothing, but stays: a form
/// that is sent twice brings the same cookie both times, and must come to the same result.
pub(super) struct Sessions(Mutex<Connection>);

pub(super) struct Session {
    /// Names the session to Tessera. It outlives the cookie, which changes at each sign-in.
    pub(super) id: String,
    pub(super) customer: &'static Customer,
    pub(super) signed_in_at: Timestamp,
}

/// What a sign-in came to.
pub(super) struct SignIn {
    pub(super) cookie: String,
    /// The id of another customer's session that this browser had.
    pub(super) displaced: Option<String>,
}

impl Sessions {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let database = Connection::open(path)?;
        database.execute_batch(
            "CREATE TABLE IF NOT EXISTS sessions (cookie_hash TEXT PRIMARY KEY, id TEXT NOT NULL,
                 customer TEXT NOT NULL, signed_in_at INTEGER NOT NULL, open INTEGER NOT NULL)",
        )?;
        Ok(Self(Mutex::new(database)))
    }

    pub(super) fn live(&self, cookie: &str) -> Result<Option<Session>> {
        let select = "SELECT id, customer, signed_in_at FROM sessions
                      WHERE cookie_hash = ?1 AND open AND signed_in_at > ?2";
        let found: Option<(String, String, i64)> = self
            .database()
            .query_row(select, (hash(cookie), ago(LIFETIME)), |row| row.try_into())
            .optional()?;
        Ok(found.and_then(|(id, customer, signed_in_at)| {
            Some(Session {
                id,
                customer: Customer::find(&customer)?,
                signed_in_at: Timestamp::from_microsecond(signed_in_at).ok()?,
            })
        }))
    }

    /// Signs `customer` in on a browser that has brought the cookie `earlier`.
    pub(super) fn sign_in(&self, earlier: &str, customer: &Customer) -> Result<SignIn> {
        let mut database = self.database();
        let transaction = database.transaction()?;
        let replace = "UPDATE sessions SET open = FALSE WHERE cookie_hash = ?1 AND customer = ?2
                       RETURNING id";
        let same_customer: Option<String> = transaction
            .query_row(replace, (hash(earlier), customer.id), |row| row.get(0))
            .optional()?;
        let (id, displaced) = match same_customer {
            // A later sign-out must reach the earlier hand-offs too.
            Some(id) => (id, None),
            None => (tessera_token::new_id(), end(&transaction, earlier)?),
        };
        let cookie = tessera_token::new_id();
        transaction.execute(
            "INSERT INTO sessions VALUES (?1, ?2, ?3, ?4, TRUE)",
            (hash(&cookie), id, customer.id, ago(SignedDuration::ZERO)),
        )?;
        transaction.execute(
            "DELETE FROM sessions WHERE signed_in_at < ?1",
            [ago(MEMORY)],
        )?;
        transaction.commit()?;
        Ok(SignIn { cookie, displaced })
    }

    /// Ends the cookie's session and gives its id, also if it had ended already.
    pub(super) fn end(&self, cookie: &str) -> Result<Option<String>> {
        end(&self.database(), cookie)
    }

    fn database(&self) -> MutexGuard<'_, Connection> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Closes every cookie of this cookie's session.
fn end(database: &Connection, cookie: &str) -> Result<Option<String>> {
    let update = "UPDATE sessions SET open = FALSE
                  WHERE id = (SELECT id FROM sessions WHERE cookie_hash = ?1) RETURNING id";
    database
        .query_row(update, [hash(cookie)], |row| row.get(0))
        .optional()
}

fn hash(cookie: &str) -> String {
    hex::encode(Digest::Sha256.hash(cookie.as_bytes()))
}

fn ago(time: SignedDuration) -> i64 {
    Timestamp::now().as_microsecond() - time.as_secs() * 1_000_000
}
