//! What a gateway keeps for a session: records that only the browser's key opens, and leases on
//! temporary passwords.
//!
//! A sealed record goes with its session. A lease outlives it, until the password is removed.

use jiff::Timestamp;

use super::Area;
use crate::database::params;
use crate::key::key;
use crate::{Error, Store};

pub(super) const AREA: Area = Area {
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SessionId([u8; 32]);

/// The record that a temporary password may exist in an application's directory or table.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lease {
    /// Unique to this password.
    pub id: String,
    /// The application's name.
    pub application: String,
    /// The account that the password opens.
    pub account: String,
    /// The password's hash, as it was written.
    pub hash: String,
    /// Until then a node may still be writing the password, so a removal is not final.
    pub held_until: Timestamp,
}

impl SessionId {
    /// The id of the session that [`Store::open_session`] opened for `cookie`.
    pub fn of(cookie: &str) -> Self {
        Self(key(&[cookie]))
    }
}

#[doc(hidden)]
impl Store {
    /// The signer of a session, if it is live. Looking does not count as activity.
    pub fn session_signer(
        &self,
        session: SessionId,
        now: Timestamp,
    ) -> Result<Option<String>, Error> {
        let select = "SELECT signer FROM tessera_sessions WHERE id = ?1 AND expires > ?2";
        let row = self.database.read(select, params![&session.0, now])?.pop();
        row.map(|mut row| row.text()).transpose()
    }

    /// Every subject that has a session from that issuer.
    pub fn session_subjects(&self, issuer_id: &str) -> Result<Vec<String>, Error> {
        let select = "SELECT DISTINCT subject FROM tessera_sessions WHERE issuer = ?1";
        let issuer = self.partner_label(issuer_id)?;
        let rows = self.database.read(select, params![&issuer])?;
        rows.into_iter().map(|mut row| row.text()).collect()
    }

    /// The name and data of each of a session's sealed records.
    pub fn sealed(&self, session: SessionId) -> Result<Vec<(String, String)>, Error> {
        let select = "SELECT name, data FROM tessera_sealed WHERE session = ?1";
        let rows = self.database.read(select, params![&session.0])?;
        rows.into_iter()
            .map(|mut row| Ok((row.text()?, row.text()?)))
            .collect()
    }

    /// Writes a sealed record if it is still `old`, where `None` means absent. Gives `false` if
    /// it is not, or if the session is gone.
    pub fn swap_sealed(
        &self,
        session: SessionId,
        name: &str,
        old: Option<&str>,
        new: &str,
    ) -> Result<bool, Error> {
        let written = match old {
            None => self.execute(
                "INSERT INTO tessera_sealed (session, name, data)
                 SELECT id, ?2, ?3 FROM tessera_sessions WHERE id = ?1
                 ON CONFLICT (session, name) DO NOTHING RETURNING 1",
                params![&session.0, name, new],
            ),
            Some(old) => self.execute(
                "UPDATE tessera_sealed SET data = ?3
                 WHERE session = ?1 AND name = ?2 AND data = ?4 RETURNING 1",
                params![&session.0, name, new, old],
            ),
        };
        Ok(!written?.is_empty())
    }

    /// Erases the sealed records of sessions that have timed out.
    pub fn erase_sealed(&self, now: Timestamp) -> Result<(), Error> {
        let stale = "FROM tessera_sealed WHERE EXISTS (SELECT 1 FROM tessera_sessions
                     WHERE tessera_sessions.id = tessera_sealed.session AND expires <= ?1)";
        let any = format!("SELECT 1 {stale} LIMIT 1");
        if !self.database.read(&any, params![now])?.is_empty() {
            self.execute(&format!("DELETE {stale}"), params![now])?;
        }
        Ok(())
    }

    /// Records or renews a lease, before its password is written. Gives `false` if the session
    /// is not live, and then the password must not be written.
    pub fn hold_lease(
        &self,
        session: SessionId,
        lease: &Lease,
        now: Timestamp,
    ) -> Result<bool, Error> {
        let held = self.execute(
            "INSERT INTO tessera_leases
                 (id, session, application, account, hash, held_until, not_before)
             SELECT ?2, id, ?3, ?4, ?5, ?6, 0 FROM tessera_sessions WHERE id = ?1 AND expires > ?7
             ON CONFLICT (id) DO UPDATE SET held_until = ?6 RETURNING 1",
            params![
                &session.0,
                &lease.id,
                &lease.application,
                &lease.account,
                &lease.hash,
                lease.held_until,
                now
            ],
        )?;
        Ok(!held.is_empty())
    }

    /// Up to 100 of an application's leases whose sessions are over.
    pub fn lapsed_leases(&self, application: &str, now: Timestamp) -> Result<Vec<Lease>, Error> {
        let rows = self.database.read(
            "SELECT id, account, hash, held_until FROM tessera_leases
             WHERE application = ?1 AND not_before <= ?2 AND NOT EXISTS
               (SELECT 1 FROM tessera_sessions
                WHERE tessera_sessions.id = tessera_leases.session AND expires > ?2)
             ORDER BY not_before LIMIT 100",
            params![application, now],
        )?;
        rows.into_iter()
            .map(|mut row| {
                Ok(Lease {
                    id: row.text()?,
                    application: application.to_owned(),
                    account: row.text()?,
                    hash: row.text()?,
                    held_until: row.time()?,
                })
            })
            .collect()
    }

    /// Notes that a removal begun at `began` has succeeded. If a write could have overtaken it,
    /// the lease lapses once more when its hold is over; otherwise it is forgotten.
    pub fn release_lease(&self, id: &str, began: Timestamp) -> Result<(), Error> {
        self.write(|tx| {
            let forget = "DELETE FROM tessera_leases WHERE id = ?1 AND held_until <= ?2";
            tx.run(forget, params![id, began])?;
            let again = "UPDATE tessera_leases SET not_before = held_until WHERE id = ?1";
            tx.run(again, params![id]).map(drop)
        })
    }

    /// Leaves a lease out of [`lapsed_leases`](Self::lapsed_leases) until `until`.
    pub fn postpone_lease(&self, id: &str, until: Timestamp) -> Result<(), Error> {
        let update = "UPDATE tessera_leases SET not_before = ?2 WHERE id = ?1";
        self.execute(update, params![id, until]).map(drop)
    }

    /// Every application that has a lease.
    pub fn leased_applications(&self) -> Result<Vec<String>, Error> {
        let select = "SELECT DISTINCT application FROM tessera_leases";
        let rows = self.database.read(select, params![])?;
        rows.into_iter().map(|mut row| row.text()).collect()
    }
}
