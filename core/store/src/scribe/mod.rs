//! The thread that does the writes of every sign-on and every audit record, many to a transaction.
//!
//! A commit costs more than the writes in it, and only one transaction on any node can extend the
//! audit chain at a time. So one thread writes all that has arrived since its last turn. A batch
//! succeeds or fails as a whole, except that an audit trail that fails takes no other write with it:
//! a sign-out must stand even then.

mod inbox;
mod pace;
mod receipt;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Instant;

use self::inbox::Inbox;
use self::pace::Pace;
#[cfg(feature = "postgres")]
pub(crate) use self::receipt::unparker;
pub use self::receipt::{Receipt, block_on};
use crate::areas::audit::{self, Line};
use crate::database::{Database, Effect, PATIENCE, Param, Statement, Transaction};
use crate::{Error, Store};

/// Its thread starts with the first entry, and ends with the store's last clone.
#[derive(Default)]
pub(crate) struct Scribe(Mutex<Option<Arc<Inbox<Entry>>>>);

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
    /// Runs statements durably and all or none, and gives what `read` makes of their effects, which
    /// are in no order.
    pub(crate) fn write_batched<T: Send + 'static>(
        &self,
        writes: impl IntoIterator<Item = Result<Write, Error>>,
        read: impl FnOnce(Vec<Effect>) -> Result<T, Error> + Send + 'static,
    ) -> Receipt<T> {
        let (receipt, send) = Receipt::new();
        match writes.into_iter().collect() {
            Ok(writes) => self.submit(Work::Writes(writes), move |it| send(it.and_then(read))),
            Err(error) => send(Err(error)),
        }
        receipt
    }

    /// Runs one statement durably, and tells whether it changed a row.
    pub(crate) fn change_row(&self, write: Result<Write, Error>) -> Receipt<bool> {
        self.write_batched([write], |effects| {
            Ok(effects.iter().any(|effect| effect.changed > 0))
        })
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

impl Scribe {
    fn submit(&self, entry: Entry) {
        match self.inbox() {
            Ok(inbox) => inbox.push(entry),
            Err(error) => (entry.then)(Err(error)),
        }
    }

    fn inbox(&self) -> Result<Arc<Inbox<Entry>>, Error> {
        let mut started = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(inbox) = &*started {
            return Ok(Arc::clone(inbox));
        }
        let inbox = Arc::new(Inbox::new());
        let theirs = Arc::clone(&inbox);
        let thread = thread::Builder::new().name("tessera-scribe".into());
        thread
            .spawn(move || serve(&theirs))
            .map_err(Error::system)?;
        Ok(Arc::clone(started.insert(inbox)))
    }
}

impl Drop for Scribe {
    fn drop(&mut self) {
        if let Some(inbox) = self.0.get_mut().unwrap_or_else(PoisonError::into_inner) {
            inbox.close();
        }
    }
}

/// A batch that panics drops its entries, which fails them.
fn serve(inbox: &Inbox<Entry>) {
    let mut pace = Pace::default();
    while let batch = inbox.next(&mut pace)
        && !batch.is_empty()
    {
        pace.only_records = batch.iter().all(|it| matches!(it.work, Work::Record(_)));
        _ = catch_unwind(AssertUnwindSafe(|| commit(batch)));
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
    use std::time::Duration;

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
