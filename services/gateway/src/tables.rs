//! What all of a gateway's nodes remember of its partners and of its form's users.

use tessera_store::tables::{Area, Tables, params};
use tessera_store::{Error, Store};

pub(crate) const AREA: Area = Area {
    name: "gateway",
    migrations: &["
        CREATE TABLE tessera_gateway_partners (
            application TEXT NOT NULL,
            name TEXT NOT NULL,
            partner_id TEXT NOT NULL,
            PRIMARY KEY (application, name)
        );
        CREATE TABLE tessera_gateway_users (
            id TEXT PRIMARY KEY,
            revision TEXT NOT NULL,
            signed_out BIGINT NOT NULL
        )"],
    swept: &[],
};

/// The id that a partner's name had when this application first used it, which may be now.
pub(crate) fn first_id(
    store: &Store,
    application: &str,
    name: &str,
    id: &str,
) -> Result<String, Error> {
    let keep = "INSERT INTO tessera_gateway_partners (application, name, partner_id)
                VALUES (?1, ?2, ?3)
                ON CONFLICT (application, name) DO UPDATE SET name = ?2 RETURNING partner_id";
    let mut rows = Tables::open(store, &AREA)?.execute(keep, params![application, name, id])?;
    rows.pop().map_or(Ok(String::new()), |mut row| row.text())
}
