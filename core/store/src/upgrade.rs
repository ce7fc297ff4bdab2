//! The steps of a migration that need the trust directory, and so wait until it is known.

use crate::Error;
use crate::areas::Area;
use crate::database::{Database, params};
use crate::transaction::Transaction;

/// Tie each partner's rows to its id.
pub(crate) const PARTNERS: &str = "partners";
/// Seal customers' values.
pub(crate) const SEALING: &str = "sealing";

/// It migrates first, when only a store that has been in use has other areas.
pub(crate) const AREA: Area = Area {
    name: "upgrade",
    migrations: &["
        CREATE TABLE tessera_upgrade_steps (step TEXT PRIMARY KEY);
        INSERT INTO tessera_upgrade_steps SELECT 'partners' FROM tessera_schema WHERE area = 'outbox';
        INSERT INTO tessera_upgrade_steps SELECT 'sealing' FROM tessera_schema WHERE area = 'outbox'"],
    swept: &[],
};

pub(crate) fn is_due(database: &Database, step: &str) -> Result<bool, Error> {
    let select = "SELECT 1 FROM tessera_upgrade_steps WHERE step = ?1";
    Ok(!database.read(select, params![step])?.is_empty())
}

/// Of several nodes at once, one is told `true`, and the others wait for its transaction.
pub(crate) fn finish(tx: &mut Transaction<'_>, step: &str) -> Result<bool, Error> {
    let delete = "DELETE FROM tessera_upgrade_steps WHERE step = ?1 RETURNING 1";
    Ok(!tx.run(delete, params![step])?.is_empty())
}
