//! An empty database for one test.

use std::sync::Barrier;
use std::thread;

use jiff::Timestamp;
use tempfile::TempDir;
use tessera_keyring::testing::TestSite;
use tessera_store::Store;

pub(crate) struct Site {
    pub(crate) url: String,
    pub(crate) folder: TempDir,
    pub(crate) owner: TestSite,
}

impl Site {
    pub(crate) fn sqlite() -> Self {
        let folder = TempDir::new().unwrap();
        Self {
            url: format!("sqlite:{}/tessera.db", folder.path().display()),
            folder,
            owner: TestSite::new("bank"),
        }
    }

    pub(crate) fn postgres() -> Self {
        let server = std::env::var("TESSERA_TEST_POSTGRES").expect("TESSERA_TEST_POSTGRES");
        let name = format!("store_{:016x}", getrandom::u64().unwrap());
        let mut client = postgres::Client::connect(&server, postgres::NoTls).unwrap();
        client
            .batch_execute(&format!("CREATE DATABASE {name}"))
            .unwrap();
        let url = format!("{}/{name}", server.rsplit_once('/').unwrap().0);
        Self {
            url,
            folder: TempDir::new().unwrap(),
            owner: TestSite::new("bank"),
        }
    }

    /// Each call stands for another node: it shares nothing with the others but the database.
    pub(crate) fn open(&self) -> Store {
        Store::open(&self.url)
            .unwrap()
            .belonging_to(self.owner.directory().store_url())
    }

    pub(crate) fn execute(&self, sql: &str) {
        match self.url.strip_prefix("sqlite:") {
            Some(path) => rusqlite::Connection::open(path)
                .unwrap()
                .execute_batch(sql)
                .unwrap(),
            None => {
                let mut client = postgres::Client::connect(&self.url, postgres::NoTls).unwrap();
                client.batch_execute(sql).unwrap();
            }
        }
    }

    /// Runs `work` on `threads` threads at once, spread over two nodes.
    pub(crate) fn race<T: Send>(
        &self,
        threads: usize,
        work: impl Fn(&Store, usize) -> T + Sync,
    ) -> Vec<T> {
        let (nodes, start) = ([self.open(), self.open()], Barrier::new(threads));
        let run = |index: usize| {
            start.wait();
            work(&nodes[index % 2], index)
        };
        thread::scope(|scope| {
            let running: Vec<_> = (0..threads)
                .map(|index| scope.spawn(move || run(index)))
                .collect();
            running
                .into_iter()
                .map(|thread| thread.join().unwrap())
                .collect()
        })
    }
}

/// So many seconds into the test.
pub(crate) fn at(seconds: i64) -> Timestamp {
    Timestamp::from_second(1_800_000_000 + seconds).unwrap()
}
