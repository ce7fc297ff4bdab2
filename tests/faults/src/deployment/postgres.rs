//! A PostgreSQL server of our own, which we may crash.

use std::path::PathBuf;
use std::process::Command;

use super::{Sql, output_of};
use crate::Fallible;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../postgres.sh");

pub(crate) struct Postgres {
    folder: PathBuf,
    port: u16,
}

impl Postgres {
    pub(super) fn create(folder: PathBuf) -> Fallible<Self> {
        let port = tessera_ports::reserve()?;
        let server = Self { folder, port };
        server.control("create", &port.to_string())?;
        Ok(server)
    }

    /// Gives its URL.
    pub(super) fn new_database(&self, name: &str) -> Fallible<String> {
        let url = |name| format!("postgres://postgres@127.0.0.1:{}/{name}", self.port);
        Sql::open(&url("postgres"))?.execute(&format!("CREATE DATABASE {name}"))?;
        Ok(url(name))
    }

    /// `mode` is `fast`, or `immediate`, which loses all that is not in the write-ahead log.
    pub(crate) fn stop(&self, mode: &str) -> Fallible {
        self.control("stop", mode)
    }

    pub(crate) fn start(&self) -> Fallible {
        self.control("start", "")
    }

    pub(crate) fn is_running(&self) -> bool {
        self.folder.join("data/postmaster.pid").exists()
    }

    fn control(&self, action: &str, argument: &str) -> Fallible {
        let mut command = Command::new(SCRIPT);
        command.arg(action).arg(&self.folder).arg(argument);
        output_of(&mut command, &format!("postgres.sh {action}")).map(drop)
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        _ = self.stop("immediate");
    }
}
