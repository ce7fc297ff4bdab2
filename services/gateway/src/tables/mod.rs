//! What all of a gateway's nodes remember of its partners and of its form's users.

pub(crate) mod sealed;

use jiff::Timestamp;
use tessera_store::tables::{Area, Tables, key, params};
use tessera_store::{Error, Store, Transaction};

pub use self::sealed::AREA as SEALED_AREA;

/// The tables of partners' ids and of the form's users.
pub const AREA: Area = Area {
    name: "gateway",
    migrations: &["
        CREATE TABLE tessera_gateway_names (
            application TEXT NOT NULL,
            name TEXT NOT NULL,
            holder TEXT NOT NULL,
            PRIMARY KEY (application, name)
        );
        CREATE TABLE tessera_gateway_users (
            id TEXT PRIMARY KEY,
            revision TEXT NOT NULL,
            signed_out BIGINT NOT NULL
        )"],
    swept: &[],
};

/// Who had a name when this application first met it, which may be now. It is a partner's name, or
/// the hash of a user's.
pub(crate) fn first_holder(
    store: &Store,
    application: &str,
    name: &str,
    holder: &str,
) -> Result<String, Error> {
    let select = "SELECT holder FROM tessera_gateway_names WHERE application = ?1 AND name = ?2";
    let keep = "INSERT INTO tessera_gateway_names (application, name, holder) VALUES (?1, ?2, ?3)
                ON CONFLICT (application, name) DO UPDATE SET name = ?2 RETURNING holder";
    let mut rows = Tables::open(store, &AREA)?.read(select, params![application, name])?;
    if rows.is_empty() {
        rows = store.execute(keep, params![application, name, holder])?;
    }
    rows.pop().map_or(Ok(String::new()), |mut row| row.text())
}

/// The revision of a user's entry at their last login, unless it has been forgotten.
pub(crate) fn revision(store: &Store, user: &str) -> Result<String, Error> {
    let select = "SELECT revision FROM tessera_gateway_users WHERE id = ?1";
    let mut rows = Tables::open(store, &AREA)?.read(select, params![user])?;
    rows.pop().map_or(Ok(String::new()), |mut row| row.text())
}

pub(crate) fn forget_revision(store: &Store, user: &str) -> Result<(), Error> {
    let update = "UPDATE tessera_gateway_users SET revision = '' WHERE id = ?1";
    Tables::open(store, &AREA)?.execute(update, params![user])?;
    Ok(())
}

/// The transaction is in conflict if the user was signed out since their password was checked.
pub(crate) fn note_login(
    tx: &mut Transaction<'_>,
    user: &str,
    revision: &str,
    checked_at: Timestamp,
) -> Result<(), Error> {
    let upsert = "INSERT INTO tessera_gateway_users (id, revision, signed_out) VALUES (?1, ?2, 0)
                  ON CONFLICT (id) DO UPDATE SET revision = ?2
                  WHERE tessera_gateway_users.signed_out < ?3";
    tx.require(key(&[user]), upsert, params![user, revision, checked_at])
}

/// Everyone who has a session from the form.
pub(crate) fn signed_in(store: &Store) -> Result<Vec<String>, Error> {
    let select = "SELECT DISTINCT subject FROM tessera_sessions WHERE issuer = ?1";
    let issuer = store.partner_label(crate::config::LOGIN)?;
    let rows = Tables::open(store, &AREA)?.read(select, params![&issuer])?;
    rows.into_iter().map(|mut row| row.text()).collect()
}

/// Bars the user's logins that are under way.
pub(crate) fn note_sign_out(store: &Store, user: &str, now: Timestamp) -> Result<(), Error> {
    let upsert = "INSERT INTO tessera_gateway_users (id, revision, signed_out) VALUES (?1, '', ?2)
                  ON CONFLICT (id) DO UPDATE SET signed_out = ?2";
    Tables::open(store, &AREA)?.execute(upsert, params![user, now])?;
    Ok(())
}
