//! Lets concurrent writers share one flush.
//!
//! Writers join a common transaction, all but the first inside a savepoint. If another writer is
//! already waiting for the connection, one leaves the commit to it and sleeps until the outcome is
//! known. A lone writer therefore waits for nobody, and nobody returns before the flush.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use rusqlite::{Connection, ErrorCode};

use super::PATIENCE;

/// Bounds how long the first writer of a group waits, and how long other processes are locked out.
const LARGEST_GROUP: usize = 128;

pub(super) struct Writer {
    state: Mutex<State>,
    waiting: AtomicUsize,
}

struct State {
    connection: Connection,
    members: usize,
    outcome: Arc<OnceLock<Result<(), String>>>,
}

impl Writer {
    pub(super) fn new(connection: Connection) -> Self {
        let state = State {
            connection,
            members: 0,
            outcome: Arc::default(),
        };
        Self {
            state: Mutex::new(state),
            waiting: AtomicUsize::new(0),
        }
    }

    /// Runs `work` and waits for the flush. The outer error is the commit's, the inner `work`'s.
    pub(super) fn write<T, E>(
        &self,
        work: impl FnOnce(&Connection) -> Result<T, E>,
    ) -> Result<Result<T, E>, String> {
        let deadline = Instant::now() + PATIENCE;
        self.waiting.fetch_add(1, SeqCst);
        let mut state = self.state();
        self.waiting.fetch_sub(1, SeqCst);

        let outcome = Arc::clone(&state.outcome);
        if let Err(error) = state.join(deadline) {
            state.finish(Err(error.to_string()));
            return Err(error.to_string());
        }
        // The others in the group are asleep until someone commits, so a panic must not skip that.
        let result = catch_unwind(AssertUnwindSafe(|| work(&state.connection)));
        let succeeded = matches!(result, Ok(Ok(_)));
        if !state.leave(succeeded) {
            state.finish(Err(
                "the transaction was rolled back; is the disk full?".into()
            ));
        } else if state.members >= LARGEST_GROUP || self.waiting.load(SeqCst) == 0 {
            state.commit();
        }
        drop(state);

        let result = result.unwrap_or_else(|panic| resume_unwind(panic));
        if succeeded {
            outcome.wait().clone()?;
        }
        Ok(result)
    }

    /// Runs `work` if the connection is free and in no transaction.
    pub(super) fn if_idle<T>(&self, work: impl FnOnce(&Connection) -> T) -> Option<T> {
        let state = self.state.try_lock().ok()?;
        let is_idle = state.connection.is_autocommit() && self.waiting.load(SeqCst) == 0;
        is_idle.then(|| work(&state.connection))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn join(&mut self, deadline: Instant) -> rusqlite::Result<()> {
        self.members += 1;
        match self.members {
            1 => until_unlocked(&self.connection, "BEGIN IMMEDIATE", deadline),
            _ => self.run("SAVEPOINT member"),
        }
    }

    /// Tells whether the transaction is still one to commit.
    fn leave(&self, keep: bool) -> bool {
        if self.members == 1 {
            return keep && !self.connection.is_autocommit();
        }
        (keep || self.run("ROLLBACK TO member").is_ok()) && self.run("RELEASE member").is_ok()
    }

    fn commit(&mut self) {
        let committed = self.run("COMMIT").map_err(|error| error.to_string());
        self.finish(committed);
    }

    fn finish(&mut self, outcome: Result<(), String>) {
        if !self.connection.is_autocommit()
            && let Err(error) = self.run("ROLLBACK")
        {
            tracing::error!(%error, "a failed transaction could not be rolled back");
        }
        self.members = 0;
        std::mem::take(&mut self.outcome).get_or_init(|| outcome);
    }

    fn run(&self, sql: &str) -> rusqlite::Result<()> {
        self.connection.prepare_cached(sql)?.execute([]).map(drop)
    }
}

/// Runs `sql`, trying again while another process holds the lock.
///
/// SQLite's own waiting backs off to a tenth of a second, which lets a busy process starve its
/// neighbour, and would start afresh for each writer in the queue.
pub(super) fn until_unlocked(
    connection: &Connection,
    sql: &str,
    deadline: Instant,
) -> rusqlite::Result<()> {
    loop {
        match connection.execute_batch(sql) {
            Err(error)
                if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                    && Instant::now() < deadline =>
            {
                thread::sleep(Duration::from_micros(500));
            }
            result => return result,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Work = fn(&Connection) -> rusqlite::Result<()>;

    fn writer() -> Writer {
        let connection = Connection::open_in_memory().unwrap();
        let tables = "PRAGMA foreign_keys = ON;
            CREATE TABLE t (n INTEGER PRIMARY KEY);
            CREATE TABLE child (n REFERENCES t DEFERRABLE INITIALLY DEFERRED)";
        connection.execute_batch(tables).unwrap();
        Writer::new(connection)
    }

    /// Inserts 1, with `second` made to join the same group. Gives the first writer's outcome.
    fn in_one_group(writer: &Writer, second: Work) -> Result<rusqlite::Result<()>, String> {
        thread::scope(|scope| {
            writer.write(|connection| {
                scope.spawn(|| catch_unwind(AssertUnwindSafe(|| writer.write(second))).is_ok());
                while writer.waiting.load(SeqCst) == 0 {
                    thread::yield_now();
                }
                connection.execute_batch("INSERT INTO t VALUES (1)")
            })
        })
    }

    fn total(writer: &Writer) -> f64 {
        let sum = |it: &Connection| it.query_row("SELECT total(n) FROM t", [], |row| row.get(0));
        writer.write(sum).unwrap().unwrap()
    }

    #[test]
    fn a_commit_that_fails_fails_every_writer_that_shared_it() {
        let writer = writer();
        let outcome = in_one_group(&writer, |it| {
            it.execute_batch("INSERT INTO child VALUES (9)")
        });
        assert!(outcome.unwrap_err().contains("FOREIGN KEY"));
        assert_eq!(total(&writer), 0.0);
    }

    #[test]
    fn a_first_writer_that_fails_leaves_nothing_to_the_next() {
        let writer = writer();
        thread::scope(|scope| {
            let first = writer.write(|connection| {
                scope.spawn(|| writer.write(|it| it.execute_batch("INSERT INTO t VALUES (2)")));
                while writer.waiting.load(SeqCst) == 0 {
                    thread::yield_now();
                }
                connection.execute_batch("INSERT INTO t VALUES (1); INSERT INTO t VALUES (1)")
            });
            assert!(first.unwrap().is_err());
        });
        assert!(writer.state().connection.is_autocommit());
        assert_eq!(total(&writer), 2.0);
    }

    #[test]
    fn a_writer_that_fails_undoes_only_its_own_work() {
        let twice: Work =
            |it| it.execute_batch("INSERT INTO t VALUES (2); INSERT INTO t VALUES (2)");
        let writer = writer();
        in_one_group(&writer, twice).unwrap().unwrap();
        assert!(writer.state().connection.is_autocommit());
        assert_eq!(total(&writer), 1.0);
    }

    #[test]
    fn no_reader_sees_a_group_that_is_still_open() {
        let writer = writer();
        assert_eq!(writer.if_idle(|_| ()), Some(()));
        writer.state().join(Instant::now()).unwrap();
        assert_eq!(writer.if_idle(|_| ()), None);
    }

    #[test]
    fn a_writer_that_panics_leaves_nobody_waiting() {
        let writer = writer();
        let panics: Work = |it| {
            it.execute_batch("INSERT INTO t VALUES (2)")
                .map(|()| panic!())
        };
        in_one_group(&writer, panics).unwrap().unwrap();
        assert_eq!(total(&writer), 1.0);
    }

    #[test]
    fn a_full_database_fails_the_write_and_recovers() {
        let writer = writer();
        let fill = "PRAGMA max_page_count = 8; INSERT INTO child VALUES (zeroblob(1000000))";
        let error = writer
            .write(|it| it.execute_batch(fill))
            .unwrap()
            .unwrap_err();
        assert_eq!(error.sqlite_error_code(), Some(ErrorCode::DiskFull));
        writer
            .write(|it| it.execute_batch("INSERT INTO t VALUES (4)"))
            .unwrap()
            .unwrap();
        assert_eq!(total(&writer), 4.0);
    }
}
