//! Finding the records of one sign-on.
//!
//! Token ids are random, so an ordinary index would cost each record a page of its own to read,
//! write and flush, while every node waits for the chain. Here records are indexed a segment at a
//! time, when it is full, which only ever appends. A search asks each segment, and reads through the
//! records after the last.

use crate::database::{Statement, params};

/// Segment `n`, in the column `shelf`, holds the records above `n * SEGMENT`. This is part of the
/// stored format.
pub(super) const SEGMENT: i64 = 4096;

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
