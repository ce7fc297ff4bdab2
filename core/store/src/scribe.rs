//! The thread that does the writes of every sign-on and every audit record, many to a transaction.
//!
//! A commit costs more than the writes in it, and only one transaction on any node can extend the
//! audit chain at a time. So one thread writes all that has arrived since its last turn. A batch
//! succeeds or fails as a whole.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, SendError, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use crate::areas::audit::{self, Line};
use crate::database::{Database, Effect, Param, Statement, Transaction};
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

struct Entry {
    database: Arc<Database>,
    work: Work,
    then: Box<dyn FnOnce(Outcome) + Send>,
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
        let database = Arc::clone(&first.database);
        let mut batch = vec![first];
        batch.extend(entries.try_iter().take(LARGEST_BATCH - 1));
        if crowded {
            gather(entries, &mut batch);
        }
        crowded = batch.len() >= CROWD;
        commit(database, batch);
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

fn commit(database: Arc<Database>, batch: Vec<Entry>) {
    let (works, callers): (Vec<_>, Vec<_>) = batch.into_iter().map(|it| (it.work, it.then)).unzip();
    let mut stored = database.transaction(|tx| write(tx, works));
    // A caller who then drops its own handle expects the database to be closed.
    drop(database);
    for (index, then) in callers.into_iter().enumerate() {
        let outcome = match &mut stored {
            Ok(effects) => Ok(std::mem::take(&mut effects[index])),
            Err(error) => Err(error.clone()),
        };
        // One caller's panic must not keep the others from their answers.
        _ = catch_unwind(AssertUnwindSafe(|| then(outcome)));
    }
}

/// Gives the effects of each work's statements.
///
/// Every node takes its locks in order, then its rows in order, and the chain last. So no two
/// batches can wait for each other.
fn write(tx: &mut dyn Transaction, works: Vec<Work>) -> Result<Vec<Vec<Effect>>, Error> {
    let mut effects: Vec<Vec<Effect>> = works.iter().map(|_| Vec::new()).collect();
    let (mut writes, mut lines) = (Vec::new(), Vec::new());
    for (owner, work) in works.into_iter().enumerate() {
        match work {
            Work::Writes(own) => writes.extend(own.into_iter().map(|write| (owner, write))),
            Work::Record(line) => lines.push(line),
        }
    }
    let mut locks: Vec<_> = writes.iter().filter_map(|(_, write)| write.lock).collect();
    locks.sort_unstable();
    locks.iter().try_for_each(|lock| tx.lock(lock))?;

    writes.sort_by_key(|(_, write)| write.row);
    let (owners, statements): (Vec<_>, _) = writes
        .into_iter()
        .map(|(owner, write)| (owner, write.statement))
        .unzip();
    for (owner, effect) in owners.into_iter().zip(tx.run_all(statements)?) {
        effects[owner].push(effect);
    }
    audit::append(tx, &lines)?;
    Ok(effects)
}
