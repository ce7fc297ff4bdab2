//! The thread that does the writes of every sign-on and every audit record, many to a transaction.
//!
//! A commit costs more than the writes in it, and only one transaction on any node can extend the
//! audit chain at a time. So one thread writes all that has arrived since its last turn. A batch
//! succeeds or fails as a whole, except that an audit trail that fails takes no other write with it:
//! a sign-out must stand even then.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, SendError, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crate::areas::audit::{self, Line};
use crate::database::{Database, Effect, PATIENCE, Param, Statement, Transaction};
use crate::{Error, Store};

/// Bounds how long one transaction keeps other nodes from the chain.
const LARGEST_BATCH: usize = 256;
/// After a batch of this many, the next one gathers. So a lone caller never waits for others.
const CROWD: usize = 3;
/// A batch gathers in pauses, until one brings nothing new or it has enough to be worth a flush.
const PAUSE: Duration = Duration::from_millis(1);
const MOST_PAUSES: usize = 4;
const ENOUGH: usize = 32;

/// Its thread starts with the first entry, and ends with the store's last clone.
#[derive(Default)]
pub(crate) struct Scribe(Mutex<Option<Sender<Entry>>>);

/// One statement that takes its place in a batch.
pub(crate) struct Write {
    row: [u8; 32],
    lock: Option<[u8; 32]>,
    statement: Statement,
}

/// What takes effect together.
pub(crate) enum Work {
    Writes(Vec<Write>),
    Record(Line),
}

/// The outcome of work that is under way.
#[derive(Debug)]
#[must_use = "the work may yet fail"]
pub struct Receipt<T = ()>(Receiver<Result<T, Error>>);

type Outcome = Result<Vec<Effect>, Error>;
/// For each entry of a batch.
type Effects = Vec<Vec<Effect>>;
type Then = Box<dyn FnOnce(Outcome) + Send>;

struct Entry {
    database: Arc<Database>,
    work: Work,
    given: Instant,
    then: Then,
}

impl Store {
    /// Runs statements durably and all or none, and gives their effects in no order.
    pub(crate) fn write_batched(&self, writes: Vec<Write>) -> Outcome {
        let (receipt, send) = Receipt::new();
        self.submit(Work::Writes(writes), send);
        receipt.wait()
    }

    /// Runs one statement durably, and tells whether it changed a row.
    pub(crate) fn change_row(&self, write: Write) -> Result<bool, Error> {
        let effects = self.write_batched(vec![write])?;
        Ok(effects.iter().any(|effect| effect.changed > 0))
    }

    /// `then` runs on the scribe's thread, so it must not block or use the store.
    pub(crate) fn submit(&self, work: Work, then: impl FnOnce(Outcome) + Send + 'static) {
        self.scribe.submit(Entry {
            database: Arc::clone(&self.database),
            work,
            given: Instant::now(),
            then: Box::new(then),
        });
    }
}

impl Write {
    /// A statement that changes no row but the one with this key.
    ///
    /// Its values are checked here, since they would otherwise fail a whole batch.
    pub(crate) fn to(
        row: [u8; 32],
        sql: &'static str,
        params: &[Param<'_>],
    ) -> Result<Self, Error> {
        Param::check_all(params)?;
        Ok(Self {
            row,
            lock: None,
            statement: Statement::new(sql, params),
        })
    }

    /// Takes this [lock](Transaction::lock) first.
    pub(crate) fn under(self, lock: [u8; 32]) -> Self {
        Self {
            lock: Some(lock),
            ..self
        }
    }
}

impl<T: Send + 'static> Receipt<T> {
    pub(crate) fn new() -> (Self, impl FnOnce(Result<T, Error>) + Send + 'static) {
        let (sender, outcome) = mpsc::sync_channel(1);
        (Self(outcome), move |result| _ = sender.send(result))
    }

    /// Returns when the work is durable or has failed.
    pub fn wait(self) -> Result<T, Error> {
        let stopped = |_| Error::system("the store's writer stopped");
        self.0.recv().map_err(stopped)?
    }
}

impl Scribe {
    fn submit(&self, entry: Entry) {
        let mut queue = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let entry = match &*queue {
            Some(queue) => match queue.send(entry) {
                Ok(()) => return,
                Err(SendError(entry)) => entry,
            },
            None => entry,
        };
        let (sender, entries) = mpsc::channel();
        let thread = thread::Builder::new().name("tessera-scribe".into());
        match thread.spawn(move || serve(&entries)) {
            Ok(_) => _ = queue.insert(sender).send(entry),
            Err(error) => {
                drop(queue);
                (entry.then)(Err(Error::system(error)));
            }
        }
    }
}

fn serve(entries: &Receiver<Entry>) {
    let mut crowded = false;
    while let Ok(first) = entries.recv() {
        let mut batch = vec![first];
        batch.extend(entries.try_iter().take(LARGEST_BATCH - 1));
        if crowded {
            gather(entries, &mut batch);
        }
        crowded = batch.len() >= CROWD;
        commit(batch);
    }
}

fn gather(entries: &Receiver<Entry>, batch: &mut Vec<Entry>) {
    for _ in 0..MOST_PAUSES {
        let before = batch.len();
        if before >= ENOUGH {
            return;
        }
        thread::sleep(PAUSE);
        batch.extend(entries.try_iter().take(LARGEST_BATCH - before));
        if batch.len() == before {
            return;
        }
    }
}

/// What has waited too long fails untried, so that an outage does not pile its waits up.
fn commit(batch: Vec<Entry>) {
    let is_overdue = |entry: &Entry| entry.given.elapsed() > PATIENCE;
    let (overdue, batch): (Vec<_>, Vec<_>) = batch.into_iter().partition(is_overdue);
    for entry in overdue {
        let error = Error::unavailable(entry.database.location(), "earlier writes took too long");
        drop(entry.database);
        tell((entry.then, Err(error)));
    }
    let Some(Entry { database, .. }) = batch.first() else {
        return;
    };
    let (mut written, recorded) = store(database, &batch);
    let outcome = |(index, entry): (usize, &Entry)| match (&entry.work, &mut written) {
        (Work::Record(_), _) => recorded.clone().map(|()| Vec::new()),
        (Work::Writes(_), Ok(effects)) => Ok(std::mem::take(&mut effects[index])),
        (Work::Writes(_), Err(error)) => Err(error.clone()),
    };
    let outcomes: Vec<_> = batch.iter().enumerate().map(outcome).collect();
    // A caller who drops its own handle on hearing its outcome expects the database to be closed.
    let callers: Vec<_> = batch.into_iter().map(|entry| entry.then).collect();
    callers.into_iter().zip(outcomes).for_each(tell);
}

/// Gives the effects of each entry's statements, and whether the records were appended.
///
/// Every node takes its locks in order, then its rows in order, and the chain last. So no two
/// batches can wait for each other.
fn store(database: &Database, batch: &[Entry]) -> (Result<Effects, Error>, Result<(), Error>) {
    let (mut writes, mut lines) = (Vec::new(), Vec::new());
    for (owner, entry) in batch.iter().enumerate() {
        match &entry.work {
            Work::Writes(own) => writes.extend(own.iter().map(|write| (owner, write))),
            Work::Record(line) => lines.push(line),
        }
    }
    writes.sort_by_key(|(_, write)| write.row);
    let mut locks: Vec<_> = writes.iter().filter_map(|(_, write)| write.lock).collect();
    locks.sort_unstable();
    let write = |tx: &mut dyn Transaction| {
        locks.iter().try_for_each(|lock| tx.lock(lock))?;
        let statements = writes.iter().map(|(_, write)| write.statement.clone());
        let mut effects: Effects = batch.iter().map(|_| Vec::new()).collect();
        for ((owner, _), effect) in writes.iter().zip(tx.run_all(statements.collect())?) {
            effects[*owner].push(effect);
        }
        Ok(effects)
    };

    let mut trail_failed = false;
    let written = database.transaction(|tx| {
        let effects = write(tx)?;
        audit::append(tx, lines).inspect_err(|_| trail_failed = true)?;
        Ok(effects)
    });
    let recorded = written.as_ref().map(drop).map_err(Error::clone);
    // No commit was asked for, so nothing can take effect twice.
    if trail_failed && !writes.is_empty() {
        return (database.transaction(write), recorded);
    }
    (written, recorded)
}

/// One caller's panic must not keep the others from their answers.
fn tell((then, outcome): (Then, Outcome)) {
    _ = catch_unwind(AssertUnwindSafe(|| then(outcome)));
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;

    use super::*;
    use crate::Event;
    use crate::database::params;

    fn entry(store: &Store, work: Work, age: Duration) -> (Entry, Receipt<Vec<Effect>>) {
        let (receipt, send) = Receipt::new();
        let entry = Entry {
            database: Arc::clone(&store.database),
            work,
            given: Instant::now().checked_sub(age).unwrap(),
            then: Box::new(send),
        };
        (entry, receipt)
    }

    fn use_up(id: &str) -> Work {
        let (id, insert) = (
            crate::key::key(&["bank", id]),
            "INSERT INTO tessera_used VALUES (?1, 0)",
        );
        Work::Writes(vec![Write::to(id, insert, params![&id]).unwrap()])
    }

    #[test]
    fn a_trail_that_fails_takes_no_other_write_with_it() {
        let store = Store::in_memory().unwrap();
        store
            .database
            .write("DROP TABLE tessera_audit", &[])
            .unwrap();
        let line = Line::of(&Event::new("pull", Timestamp::UNIX_EPOCH));
        let (record, recorded) = entry(&store, Work::Record(line), Duration::ZERO);
        let (write, written) = entry(&store, use_up("token"), Duration::ZERO);
        commit(vec![record, write]);
        assert!(recorded.wait().is_err());
        assert_eq!(written.wait().unwrap()[0].changed, 1);
        assert!(store.was_used("bank", "token").unwrap());
    }

    #[test]
    fn what_has_waited_too_long_fails_and_has_no_effect() {
        let store = Store::in_memory().unwrap();
        let (old, refused) = entry(&store, use_up("old"), 2 * PATIENCE);
        let (new, written) = entry(&store, use_up("new"), Duration::ZERO);
        commit(vec![old, new]);
        assert!(matches!(refused.wait(), Err(Error::Unavailable { .. })));
        assert!(written.wait().is_ok());
        let used = ["old", "new"].map(|id| store.was_used("bank", id).unwrap());
        assert_eq!(used, [false, true]);
    }
}
