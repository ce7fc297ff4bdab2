//! The audit trail: one hash chain for all nodes. `tessera-audit` signs and verifies it.
//!
//! The chain is that of Haber and Stornetta, "How to time-stamp a digital document" (1991).

mod event;
mod index;
mod refusals;
mod tally;

use std::sync::LazyLock;
use std::time::Duration;

use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};

pub use self::event::Event;
use self::refusals::Refusals;
use self::tally::Tallies;
pub use self::tally::Tally;
use super::Area;
use crate::database::{Param, Row, Session, Statement, params};
use crate::key::key;
use crate::{Error, Store};

pub(super) const AREA: Area = Area {
    name: "audit",
    migrations: &["
        CREATE TABLE tessera_audit (
            number INTEGER PRIMARY KEY, token TEXT NOT NULL, event TEXT NOT NULL, hash TEXT NOT NULL);
        CREATE TABLE tessera_audit_tokens (
            shelf BIGINT NOT NULL, token TEXT NOT NULL, number BIGINT NOT NULL, PRIMARY KEY (shelf, token, number)
        ) WITHOUT ROWID;
        CREATE TABLE tessera_audit_marks (name TEXT PRIMARY KEY, number BIGINT NOT NULL, value TEXT NOT NULL);
        INSERT INTO tessera_audit_marks VALUES ('head', 0, ''), ('archived', 0, ''), ('state', 0, '');
        CREATE TABLE tessera_audit_checkpoints (
            number BIGINT NOT NULL, archived BIGINT NOT NULL, checkpoint TEXT NOT NULL, PRIMARY KEY (number, archived))"],
    swept: &[],
};

const MARK: &str = "SELECT number, value FROM tessera_audit_marks WHERE name = ?1";
const SET_MARK: &str = "UPDATE tessera_audit_marks SET number = ?2, value = ?3 WHERE name = ?1";

/// Statements for several records at once, since other nodes wait while the chain is extended.
static INSERTS: LazyLock<[(usize, String); 3]> = LazyLock::new(|| {
    let row = |at: usize| format!("(?{}, ?{}, ?{}, ?{})", at + 1, at + 2, at + 3, at + 4);
    [16, 4, 1].map(|rows| {
        let values: Vec<_> = (0..rows).map(|index| row(4 * index)).collect();
        (
            rows,
            format!("INSERT INTO tessera_audit VALUES {}", values.join(", ")),
        )
    })
});

/// A place in the chain: a record's number and its hash. The default is the chain's start.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Position {
    /// Records are numbered from 1, without gaps.
    pub number: i64,
    /// SHA-256 in lower-case hex; empty at the start.
    pub hash: String,
}

/// A stored event, and where the store says that it stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// Its place.
    pub link: Position,
    /// The token id under which it is indexed; empty for none.
    pub token: String,
    /// The event, as one line of JSON.
    pub event: String,
}

/// What the clones of one [`Store`] share.
#[derive(Default)]
pub(crate) struct Recorder {
    refusals: Refusals,
    tallies: Tallies,
}

/// An event as it is stored.
pub(crate) struct Line {
    token: String,
    json: String,
}

impl Position {
    /// The place of `event` as the next record: the hash of `"HASH\nNUMBER\nEVENT"`.
    #[must_use]
    pub fn then(&self, event: &str) -> Self {
        let number = self.number.saturating_add(1);
        let mut digits = itoa::Buffer::new();
        let parts = [&self.hash, "\n", digits.format(number), "\n", event];
        let hash = parts.iter().fold(Sha256::new(), Sha256::chain_update);
        Self {
            number,
            hash: HEXLOWER.encode(&hash.finalize()),
        }
    }
}

impl Store {
    /// Appends an event to the audit trail. Call it before answering, and fail closed on an error.
    pub fn audit(&self, event: Event) -> Result<(), Error> {
        self.write(|tx| {
            tx.audit(event);
            Ok(())
        })
    }

    /// Counts an event for the metrics without storing it.
    #[doc(hidden)]
    pub fn tally(&self, event: Event) {
        self.recorder.tallies.count(event, Duration::ZERO);
    }

    /// `storing` is how long the event waited for its commit.
    pub(crate) fn tally_stored(&self, event: Event, storing: Duration) {
        self.recorder.tallies.count(event, storing);
    }

    /// Appends the events that `changes` makes of the state last passed here, if `state` differs
    /// from it. Of several nodes that see the same change, one records it.
    #[doc(hidden)]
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
    #[doc(hidden)]
    pub fn audit_tallies(&self) -> Vec<Tally> {
        self.recorder.tallies.all()
    }

    /// The last record archived, and the last one written. The store holds those in between.
    #[doc(hidden)]
    pub fn audit_range(&self) -> Result<(Position, Position), Error> {
        let mark = |name: &str| link(self.database.read(MARK, params![name])?);
        Ok((mark("archived")?, mark("head")?))
    }

    /// Up to `limit` records with numbers above `after`, in order.
    #[doc(hidden)]
    pub fn audit_records(&self, after: i64, limit: u32) -> Result<Vec<Record>, Error> {
        self.records(
            "number > ?1 ORDER BY number LIMIT ?2",
            params![after, i64::from(limit)],
        )
    }

    /// Keeps a signed checkpoint of the record with this number. One that marks the end of an
    /// archive is kept beside an ordinary one.
    #[doc(hidden)]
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
    #[doc(hidden)]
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
    #[doc(hidden)]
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
}

impl Line {
    pub(crate) fn of(event: &Event) -> Self {
        Self {
            token: event.token.clone(),
            json: event.to_json(),
        }
    }
}

pub(crate) fn append<'a>(
    tx: &mut dyn Session,
    lines: impl IntoIterator<Item = &'a Line>,
) -> Result<(), Error> {
    let mut lines = lines.into_iter().peekable();
    if lines.peek().is_none() {
        return Ok(());
    }
    tx.lock(&key(&["audit"]));
    let mut head = link(tx.run(MARK, params!["head"])?)?;
    let before = head.number;
    let linked = lines.map(|line| {
        head = head.then(&line.json);
        (head.clone(), line)
    });
    let linked: Vec<_> = linked.collect();
    let (mut rest, mut statements) = (linked.as_slice(), Vec::new());
    for (rows, insert) in &*INSERTS {
        while let Some((now, later)) = rest.split_at_checked(*rows) {
            let values = now.iter().flat_map(|(link, Line { token, json })| {
                *params![link.number, token, json, &link.hash]
            });
            statements.push(Statement::new(insert, &values.collect::<Vec<_>>()));
            rest = later;
        }
    }
    statements.extend(index::fill(before, head.number));
    let mark = params!["head", head.number, &head.hash];
    statements.push(Statement::new(SET_MARK, mark));
    tx.run_all(statements).map(drop)
}

fn link(rows: Vec<Row>) -> Result<Position, Error> {
    let mut row = rows.into_iter().next().ok_or(Error::Damaged)?;
    Ok(Position {
        number: row.integer()?,
        hash: row.text()?,
    })
}
