//! What a gateway keeps for a session: records that only the browser's key opens, and leases on
//! temporary passwords.
//!
//! A sealed record goes with its session. A lease outlives it, until the password is removed.

use jiff::Timestamp;
use tessera_store::tables::{Area, Tables, key, params};
use tessera_store::{Error, Store, Transaction};

/// The tables of sealed records and of leases.
pub const AREA: Area = Area {
    name: "sealed",
    migrations: &["
        CREATE TABLE tessera_sealed (
            session BLOB NOT NULL REFERENCES tessera_sessions (id) ON DELETE CASCADE,
            name TEXT NOT NULL,
            data TEXT NOT NULL,
            PRIMARY KEY (session, name)
        );
        CREATE TABLE tessera_leases (
            id TEXT PRIMARY KEY,
            session BLOB NOT NULL,
            application TEXT NOT NULL,
            account TEXT NOT NULL,
            hash TEXT NOT NULL,
            held_until BIGINT NOT NULL,
            not_before BIGINT NOT NULL
        );
        CREATE INDEX tessera_leases_application ON tessera_leases (application)"],
    swept: &[],
};

/// Names a session. It is a hash of the cookie, so holding it grants nothing.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SessionId([u8; 32]);

/// The record that a temporary password may exist in an application's directory or table.
pub(crate) struct Lease {
    pub(crate) id: String,
    /// The account that the password opens.
    pub(crate) account: String,
    /// The password's hash, as it was written.
    pub(crate) hash: String,
}

const INSERT: &str = "INSERT INTO tessera_sealed (session, name, data)
                      SELECT id, ?2, ?3 FROM tessera_sessions WHERE id = ?1
                      ON CONFLICT (session, name) DO NOTHING";

impl SessionId {
    pub(crate) fn of(cookie: &str) -> Self {
        Self(key(&[cookie]))
    }

    /// Looking does not count as activity.
    pub(crate) fn is_live(self, store: &Store, now: Timestamp) -> Result<bool, Error> {
        let select = "SELECT 1 FROM tessera_sessions WHERE id = ?1 AND expires > ?2";
        Ok(!open(store)?.read(select, params![&self.0, now])?.is_empty())
    }

    /// The name and data of each of its sealed records.
    pub(crate) fn records(self, store: &Store) -> Result<Vec<(String, String)>, Error> {
        let select = "SELECT name, data FROM tessera_sealed WHERE session = ?1";
        let rows = open(store)?.read(select, params![&self.0])?.into_iter();
        rows.map(|mut row| Ok((row.text()?, row.text()?))).collect()
    }

    /// For the transaction that has opened the session. Writes to one row keep their order.
    pub(crate) fn put(self, tx: &mut Transaction<'_>, name: &str, data: &str) -> Result<(), Error> {
        tx.require(self.0, INSERT, params![&self.0, name, data])
    }

    /// Writes a record if it is still `old`, where `None` means absent. Gives `false` if it is not,
    /// or if the session is gone.
    pub(crate) fn swap(
        self,
        store: &Store,
        name: &str,
        old: Option<&str>,
        new: &str,
    ) -> Result<bool, Error> {
        let written = match old {
            None => open(store)?.execute(
                &[INSERT, " RETURNING 1"].concat(),
                params![&self.0, name, new],
            ),
            Some(old) => open(store)?.execute(
                "UPDATE tessera_sealed SET data = ?3
                 WHERE session = ?1 AND name = ?2 AND data = ?4 RETURNING 1",
                params![&self.0, name, new, old],
            ),
        };
        Ok(!written?.is_empty())
    }
}

impl Lease {
    /// Records or renews it, before its password is written, which may go on `until` then. Gives
    /// `false` if the session is not live, and then the password must not be written.
    pub(crate) fn hold(
        &self,
        store: &Store,
        session: SessionId,
        application: &str,
        now: Timestamp,
        until: Timestamp,
    ) -> Result<bool, Error> {
        let Self { id, account, hash } = self;
        let held = open(store)?.execute(
            "INSERT INTO tessera_leases
                 (id, session, application, account, hash, held_until, not_before)
             SELECT ?2, id, ?3, ?4, ?5, ?6, 0 FROM tessera_sessions WHERE id = ?1 AND expires > ?7
             ON CONFLICT (id) DO UPDATE SET held_until = ?6 RETURNING 1",
            params![&session.0, id, application, account, hash, until, now],
        )?;
        Ok(!held.is_empty())
    }

    /// Up to 100 of an application's leases whose sessions are over.
    pub(crate) fn lapsed(
        store: &Store,
        application: &str,
        now: Timestamp,
    ) -> Result<Vec<Self>, Error> {
        let rows = open(store)?.read(
            "SELECT id, account, hash FROM tessera_leases
             WHERE application = ?1 AND not_before <= ?2 AND NOT EXISTS
               (SELECT 1 FROM tessera_sessions
                WHERE tessera_sessions.id = tessera_leases.session AND expires > ?2)
             ORDER BY not_before LIMIT 100",
            params![application, now],
        )?;
        let leases = rows.into_iter().map(|mut row| {
            let (id, account, hash) = (row.text()?, row.text()?, row.text()?);
            Ok(Self { id, account, hash })
        });
        leases.collect()
    }

    /// Notes that a removal begun at `began` has succeeded. If a write could have overtaken it,
    /// the lease lapses once more when its hold is over; otherwise it is forgotten.
    pub(crate) fn release(&self, store: &Store, began: Timestamp) -> Result<(), Error> {
        open(store)?.write(|tx| {
            let forget = "DELETE FROM tessera_leases WHERE id = ?1 AND held_until <= ?2";
            tx.run(forget, params![&self.id, began])?;
            let again = "UPDATE tessera_leases SET not_before = held_until WHERE id = ?1";
            tx.run(again, params![&self.id]).map(drop)
        })
    }

    /// Leaves it out of [`lapsed`](Self::lapsed) until `until`.
    pub(crate) fn postpone(&self, store: &Store, until: Timestamp) -> Result<(), Error> {
        let update = "UPDATE tessera_leases SET not_before = ?2 WHERE id = ?1";
        open(store)?.execute(update, params![&self.id, until])?;
        Ok(())
    }
}

/// Erases the sealed records of sessions that have timed out.
pub(crate) fn erase_timed_out(store: &Store, now: Timestamp) -> Result<(), Error> {
    let stale = "FROM tessera_sealed WHERE EXISTS (SELECT 1 FROM tessera_sessions
                 WHERE tessera_sessions.id = tessera_sealed.session AND expires <= ?1)";
    let any = format!("SELECT 1 {stale} LIMIT 1");
    if !open(store)?.read(&any, params![now])?.is_empty() {
        store.execute(&format!("DELETE {stale}"), params![now])?;
    }
    Ok(())
}

/// Every application that has a lease.
pub(crate) fn leased_applications(store: &Store) -> Result<Vec<String>, Error> {
    let select = "SELECT DISTINCT application FROM tessera_leases";
    let rows = open(store)?.read(select, params![])?;
    rows.into_iter().map(|mut row| row.text()).collect()
}

fn open(store: &Store) -> Result<Tables<'_>, Error> {
    Tables::open(store, &AREA)
}
