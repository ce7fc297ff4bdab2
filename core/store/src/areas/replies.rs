//! What became of each push received, so that a retry gets the same reply and no second effect.

use jiff::Timestamp;

use super::Area;
use crate::database::params;
use crate::key::key;
use crate::sealing::Sealer;
use crate::{Error, Store};

pub(super) const AREA: Area = Area {
    name: "replies",
    migrations: &["
        CREATE TABLE tessera_replies (
            id BLOB PRIMARY KEY,
            content TEXT NOT NULL,
            attempts BIGINT NOT NULL,
            held_until BIGINT NOT NULL,
            keep_until BIGINT NOT NULL,
            reply TEXT NOT NULL DEFAULT ''
        );
        CREATE INDEX tessera_replies_expiry ON tessera_replies (keep_until)"],
    swept: &["tessera_replies"],
};

const SELECT: &str = "SELECT content, held_until, reply FROM tessera_replies WHERE id = ?1";

/// The answer to a node that wants to carry out a push.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Turn {
    /// Go ahead.
    Ours(Attempt),
    /// Do not.
    Taken(Earlier),
}

/// What an earlier request with the same id means for this one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Earlier {
    /// It was carried out, with this reply.
    Answered(String),
    /// It is being carried out now.
    Running,
    /// It was a different message.
    Different,
}

/// The right to carry out one push, for a time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attempt {
    id: [u8; 32],
    number: i64,
}

/// A push as its row has it.
struct Push<'a> {
    sealer: &'a Sealer,
    id: [u8; 32],
    content: String,
}

impl Attempt {
    /// Whether an earlier attempt started and left no reply, so that it may have had its effect.
    pub fn in_doubt(&self) -> bool {
        self.number > 1
    }
}

#[doc(hidden)]
impl Store {
    /// Looks for an earlier push with that id which settles this one. `content` is every part of
    /// the message that a retry must repeat; only a keyed hash of it is kept.
    pub fn earlier_push(
        &self,
        partner_id: &str,
        id: &str,
        content: &[&str],
        now: Timestamp,
    ) -> Result<Option<Earlier>, Error> {
        self.push(partner_id, id, content)?.earlier(self, now)
    }

    /// Asks for the turn to carry out a push. One caller at a time gets it, and keeps it until
    /// `held_until`. The push is remembered until `keep_until`.
    pub fn begin_push(
        &self,
        partner_id: &str,
        id: &str,
        content: &[&str],
        now: Timestamp,
        held_until: Timestamp,
        keep_until: Timestamp,
    ) -> Result<Turn, Error> {
        let push = self.push(partner_id, id, content)?;
        let mut won = self.execute(
            "INSERT INTO tessera_replies AS it (id, content, attempts, held_until, keep_until)
             VALUES (?1, ?2, 1, ?3, ?4)
             ON CONFLICT (id) DO UPDATE SET attempts = it.attempts + 1, held_until = ?3, keep_until = ?4
             WHERE it.content = ?2 AND it.reply = '' AND it.held_until <= ?5
             RETURNING attempts",
            params![&push.id, &push.content, held_until, keep_until, now],
        )?;
        if let Some(mut row) = won.pop() {
            return Ok(Turn::Ours(Attempt {
                id: push.id,
                number: row.integer()?,
            }));
        }
        let earlier = push.earlier(self, now)?;
        Ok(Turn::Taken(earlier.unwrap_or(Earlier::Running)))
    }

    /// Keeps the turn until `until`, or with a past time gives it up.
    pub fn hold_push(&self, attempt: &Attempt, until: Timestamp) -> Result<(), Error> {
        let update = "UPDATE tessera_replies SET held_until = ?3 WHERE id = ?1 AND attempts = ?2";
        self.execute(update, params![&attempt.id, attempt.number, until])
            .map(drop)
    }

    /// Stores the reply, which must not be empty, and gives the one that stands: an attempt that
    /// overlapped this one may have finished first.
    pub fn finish_push(&self, attempt: &Attempt, reply: &str) -> Result<String, Error> {
        let sealer = self.sealer()?;
        let mut rows = self.execute(
            "UPDATE tessera_replies SET reply = CASE WHEN reply = '' THEN ?2 ELSE reply END
             WHERE id = ?1 RETURNING reply",
            params![&attempt.id, &sealer.seal(&attempt.id, reply)?],
        )?;
        let stands = rows.pop().ok_or(Error::Damaged)?.text()?;
        sealer.open(&attempt.id, &stands).ok_or(Error::Damaged)
    }

    fn push(&self, partner_id: &str, id: &str, content: &[&str]) -> Result<Push<'_>, Error> {
        let (sealer, id) = (
            self.sealer()?,
            key(&[&self.partners()?.label(partner_id), id]),
        );
        let content = sealer.blind(&id, &hex::encode(key(content)))?;
        Ok(Push {
            sealer,
            id,
            content,
        })
    }
}

impl Push<'_> {
    fn earlier(&self, store: &Store, now: Timestamp) -> Result<Option<Earlier>, Error> {
        let Some(mut row) = store.database.read(SELECT, params![&self.id])?.pop() else {
            return Ok(None);
        };
        let (content, held_until, reply) = (row.text()?, row.time()?, row.text()?);
        Ok(if content != self.content {
            Some(Earlier::Different)
        } else if !reply.is_empty() {
            let reply = self.sealer.open(&self.id, &reply);
            Some(Earlier::Answered(reply.ok_or(Error::Damaged)?))
        } else {
            (held_until > now).then_some(Earlier::Running)
        })
    }
}
