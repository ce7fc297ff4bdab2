//! Brings each area's tables to this release's version.

use crate::areas::AREAS;
use crate::database::{Database, Row, params};
use crate::key::key;
use crate::{Error, Store};

const CREATE: &str =
    "CREATE TABLE IF NOT EXISTS tessera_schema (area TEXT PRIMARY KEY, version BIGINT NOT NULL)";
const VERSIONS: &str = "SELECT area, version FROM tessera_schema";

pub(crate) fn run(store: &Store) -> Result<(), Error> {
    // An up-to-date database is only read, so a service's account needs no right to create tables.
    if is_current(&store.database).unwrap_or(false) {
        return Ok(());
    }
    store.write_unprepared(|tx| {
        tx.lock(&key(&["schema"]));
        tx.script(CREATE)?;
        let applied = applied(tx.run(VERSIONS, params![])?)?;
        for (area, applied) in AREAS.iter().zip(applied) {
            for (migration, version) in area.migrations.iter().zip(1_i64..) {
                if version <= applied {
                    continue;
                }
                tx.script(migration)?;
                tx.run(
                    "INSERT INTO tessera_schema (area, version) VALUES (?1, ?2)
                     ON CONFLICT (area) DO UPDATE SET version = ?2",
                    params![area.name, version],
                )?;
            }
        }
        Ok(())
    })
}

pub(crate) fn is_current(database: &Database) -> Result<bool, Error> {
    let applied = applied(database.read(VERSIONS, params![])?)?;
    Ok(AREAS
        .iter()
        .zip(applied)
        .all(|(area, applied)| applied == area.version()))
}

/// Each area's version in the database, in the order of [`AREAS`].
fn applied(rows: Vec<Row>) -> Result<Vec<i64>, Error> {
    let mut versions = Vec::new();
    for mut row in rows {
        let (area, found) = (row.text()?, row.integer()?);
        let known = AREAS
            .iter()
            .find(|known| known.name == area)
            .map_or(0, |it| it.version());
        if found > known {
            return Err(Error::Newer { area, found, known });
        }
        versions.push((area, found));
    }
    let version_of = |name| {
        versions
            .iter()
            .find(|(area, _)| area == name)
            .map_or(0, |it| it.1)
    };
    Ok(AREAS.iter().map(|area| version_of(area.name)).collect())
}
