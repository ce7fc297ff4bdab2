//! Throw-away PostgreSQL databases.

use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::UNIX_EPOCH;

use crate::Run;

/// The URL of a new, empty database on the server that `tests/interop.sh` started.
pub fn new_database() -> String {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let server =
        std::env::var("TESSERA_TEST_POSTGRES").expect("run this test through tests/interop.sh");
    let name = format!(
        "test_{}_{}",
        UNIX_EPOCH.elapsed().unwrap().as_nanos(),
        COUNT.fetch_add(1, Ordering::Relaxed)
    );
    Command::new("psql")
        .args([&server, "-c", &format!("CREATE DATABASE {name}")])
        .ok();
    format!("{}/{name}", server.rsplit_once('/').unwrap().0)
}
