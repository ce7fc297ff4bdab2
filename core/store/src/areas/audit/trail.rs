//! Adding to the trail, and reading it.

use std::time::Duration;

use super::index::{self, SEGMENT};
use super::{Event, MARK, Position, Record, SET_MARK, Tally, link};
use crate::database::{Param, Row, params};
use crate::key::key;
use crate::{Error, Store, Transaction};

/// Keeps each statement well inside the store's time limit.
const SEGMENTS_AT_ONCE: i64 = 256;

impl Store {
    /// Appends an event to the audit trail. Call it before answering, and fail closed on an error.
    pub fn audit(&self, event: Event) -> Result<(), Error> {
        self.write(|tx| {
            tx.audit(event);
            Ok(())
        })
    }
}

impl Transaction<'_> {
    /// Appends a refusal that can be caused at will, unless there have been too many.
    pub fn audit_refusal(&mut self, event: Event) {
        if let Some(event) = self.store.within_limit(event) {
            self.audit(event);
        }
    }
}

#[doc(hidden)]
impl Store {
    /// Records a refusal that can be caused at will. It stands even if the record fails.
    pub fn audit_refusal(&self, event: Event) {
        if let Some(Err(error)) = self.within_limit(event).map(|event| self.audit(event)) {
            tracing::error!(%error, "a refusal is missing from the audit trail");
        }
    }

    /// Beyond its limit, a refusal is recorded each time the count has doubled, and gives that
    /// count. The others reach only the metrics.
    fn within_limit(&self, event: Event) -> Option<Event> {
        match self.recorder.refusals.count(&event) {
            (count, limit) if count <= limit => Some(event),
            (count, _) if count.is_power_of_two() => Some(event.with("count", count.to_string())),
            _ => {
                self.tally(event);
                None
            }
        }
    }

    /// Counts an event for the metrics without storing it.
    pub fn tally(&self, event: Event) {
        self.recorder.tallies.count(event, Duration::ZERO);
    }

    /// `storing` is how long the event waited for its commit.
    pub(crate) fn tally_stored(&self, event: Event, storing: Duration) {
        self.recorder.tallies.count(event, storing);
    }

    /// Appends the events that `changes` makes of the state last passed here, if `state` differs
    /// from it. Of several nodes that see the same change, one records it.
    pub fn audit_state(
        &self,
        state: &str,
        changes: impl FnOnce(&str) -> Vec<Event>,
    ) -> Result<(), Error> {
        if link(self.database.read(MARK, params!["state"])?)?.hash == state {
            return Ok(());
        }
        self.write(|tx| {
            tx.lock(&key(&["audit"]));
            let events = changes(&link(tx.run(MARK, params!["state"])?)?.hash);
            events.into_iter().for_each(|event| tx.audit(event));
            tx.run(SET_MARK, params!["state", 0, state]).map(drop)
        })
    }

    /// Counts of the events that this handle and its clones have been given.
    pub fn audit_tallies(&self) -> Vec<Tally> {
        self.recorder.tallies.all()
    }

    /// The last record archived, and the last one written. The store holds those in between.
    pub fn audit_range(&self) -> Result<(Position, Position), Error> {
        let mark = |name: &str| link(self.database.read(MARK, params![name])?);
        Ok((mark("archived")?, mark("head")?))
    }

    /// Up to `limit` records with numbers above `after`, in order.
    pub fn audit_records(&self, after: i64, limit: u32) -> Result<Vec<Record>, Error> {
        self.records(
            "number > ?1 ORDER BY number LIMIT ?2",
            params![after, i64::from(limit)],
        )
    }

    /// Keeps a signed checkpoint of the record with this number. One that marks the end of an
    /// archive is kept beside an ordinary one.
    pub fn put_audit_checkpoint(
        &self,
        number: i64,
        archived: bool,
        checkpoint: &str,
    ) -> Result<(), Error> {
        let insert = "INSERT INTO tessera_audit_checkpoints VALUES (?1, ?2, ?3)
                      ON CONFLICT (number, archived) DO UPDATE SET checkpoint = ?3";
        self.execute(insert, params![number, i64::from(archived), checkpoint])
            .map(drop)
    }

    /// Up to `limit` checkpoints, the latest first.
    pub fn audit_checkpoints(&self, limit: u32) -> Result<Vec<String>, Error> {
        let select =
            "SELECT checkpoint FROM tessera_audit_checkpoints ORDER BY number DESC LIMIT ?1";
        self.database
            .read(select, params![i64::from(limit)])?
            .iter_mut()
            .map(Row::text)
            .collect()
    }

    /// Deletes the records up to `through`, which the caller has saved elsewhere.
    pub fn forget_audit_records(&self, through: &Position) -> Result<(), Error> {
        let advance = format!("{SET_MARK} AND number < ?2");
        self.execute(&advance, params!["archived", through.number, &through.hash])?;
        // In small steps, so that live requests get their turns at the database.
        let delete = "DELETE FROM tessera_audit WHERE number IN
                      (SELECT number FROM tessera_audit WHERE number <= ?1 ORDER BY number LIMIT 2000) RETURNING number";
        while !self.execute(delete, params![through.number])?.is_empty() {}
        self.forget_segments(through.number)?;
        self.execute(
            "DELETE FROM tessera_audit_checkpoints WHERE number < ?1",
            params![through.number],
        )
        .map(drop)
    }

    fn records(&self, condition: &str, params: &[Param<'_>]) -> Result<Vec<Record>, Error> {
        let token = index::findable_token();
        let select =
            format!("SELECT number, hash, {token}, event FROM tessera_audit WHERE {condition}");
        let record = |mut row: Row| {
            Ok(Record {
                link: Position {
                    number: row.integer()?,
                    hash: row.text()?,
                },
                token: row.text()?,
                event: row.text()?,
            })
        };
        self.database
            .read(&select, params)?
            .into_iter()
            .map(record)
            .collect()
    }

    /// The records of one sign-on, in order.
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
    fn forget_segments(&self, through: i64) -> Result<(), Error> {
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
