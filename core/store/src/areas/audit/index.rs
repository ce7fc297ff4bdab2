//! Finding the records of one sign-on.
//!
//! Token ids are random, so an ordinary index would cost each record a page of its own to read,
//! write and flush, while every node waits for the chain. Here records are indexed a segment at a
//! time, when it is full, which only ever appends. A search asks each segment, and reads through the
//! records after the last.

use super::Record;
use crate::database::{Statement, params};
use crate::{Error, Store};

/// Segment `n` (the column `shelf`) holds the records above `n * SEGMENT`. This is part of the stored format.
const SEGMENT: i64 = 4096;
/// Keeps each statement well inside the store's time limit.
const SEGMENTS_AT_ONCE: i64 = 256;

impl Store {
    /// The records of one sign-on, in order.
    #[doc(hidden)]
    pub fn audit_records_of(&self, token_id: &str) -> Result<Vec<Record>, Error> {
        let indexed = "token = ?1 AND number IN (
            WITH RECURSIVE wanted (shelf) AS (SELECT ?2 UNION ALL SELECT shelf + 1 FROM wanted WHERE shelf + 1 < ?3)
            SELECT it.number FROM wanted CROSS JOIN tessera_audit_tokens it
            WHERE it.shelf = wanted.shelf AND it.token = ?1) ORDER BY number";
        let full = self.audit_range()?.1.number / SEGMENT;
        let (mut found, mut next) = (Vec::new(), 0);
        while let Some(first) = self.first_segment(next, full)? {
            next = full.min(first + SEGMENTS_AT_ONCE);
            found.extend(self.records(indexed, params![token_id, first, next])?);
        }
        let rest = "token = ?1 AND token <> '' AND number > ?2 ORDER BY number";
        found.extend(self.records(rest, params![token_id, full * SEGMENT])?);
        Ok(found)
    }

    /// Drops the segments that hold no record above `through`.
    pub(super) fn forget_segments(&self, through: i64) -> Result<(), Error> {
        while let Some(segment) = self.first_segment(0, through / SEGMENT)? {
            let delete = "DELETE FROM tessera_audit_tokens WHERE shelf = ?1";
            self.execute(delete, params![segment])?;
        }
        Ok(())
    }

    fn first_segment(&self, from: i64, below: i64) -> Result<Option<i64>, Error> {
        let select = "SELECT shelf FROM tessera_audit_tokens WHERE shelf >= ?1 AND shelf < ?2
                      ORDER BY shelf LIMIT 1";
        let row = self.database.read(select, params![from, below])?.pop();
        row.map(|mut row| row.integer()).transpose()
    }
}

/// Indexes the segments that were filled as the chain grew from one number to the other.
pub(super) fn fill(from: i64, to: i64) -> impl Iterator<Item = Statement> {
    let insert = "INSERT INTO tessera_audit_tokens
                  SELECT ?1, token, number FROM tessera_audit WHERE number > ?2 AND number <= ?3 AND token <> ''
                  ORDER BY token, number ON CONFLICT DO NOTHING";
    (from / SEGMENT..to / SEGMENT).map(|segment| {
        Statement::new(
            insert,
            params![segment, segment * SEGMENT, (segment + 1) * SEGMENT],
        )
    })
}

/// SQL for the token id under which a search finds a record, so that verifying the trail also
/// notices a record that has been taken out of the index.
pub(super) fn findable_token() -> String {
    format!(
        "CASE WHEN number > (SELECT mark.number / {SEGMENT} * {SEGMENT} FROM tessera_audit_marks mark WHERE name = 'head')
         THEN token ELSE coalesce((
             SELECT it.token FROM tessera_audit_tokens it WHERE it.shelf = (tessera_audit.number - 1) / {SEGMENT}
             AND it.token = tessera_audit.token AND it.number = tessera_audit.number), '') END"
    )
}
