//! A bank, a provider and its subcontractor, each with a trust directory.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;
use tessera_keyring::Usage;
use tessera_keyring::testing::TestSite;
use tessera_tests::{Daemon, Run as _};

use crate::tessera;

/// The bank has pinned acme, and acme the printer.
pub(super) struct Parties {
    pub(super) bank: TestSite,
    pub(super) acme: TestSite,
    pub(super) printer: TestSite,
    scratch: TempDir,
}

impl Parties {
    pub(super) fn new() -> Self {
        let [bank, acme, printer] = ["bank", "acme", "printer"].map(TestSite::new);
        bank.pin(&acme);
        acme.pin(&bank);
        acme.pin(&printer);
        Self {
            bank,
            acme,
            printer,
            scratch: TempDir::new().unwrap(),
        }
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    pub(super) fn save(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }

    pub(super) fn certificate(&self, site: &TestSite) -> PathBuf {
        self.save(
            "subject.pem",
            site.directory()
                .primary_key(Usage::Signing)
                .certificate()
                .to_pem(),
        )
    }

    /// Starts the bank's file server, and gives its address with a slash at the end.
    pub(super) fn serve_statements(&self) -> (Daemon, String) {
        self.save("files/statements/alice/may.txt", "Alice's May statement");
        self.save(
            "files/statements/alice/<b>tax & more.txt",
            "Alice's tax form",
        );
        self.save(
            "files/statements/alice2/may.txt",
            "Someone else's statement",
        );
        let mut server = at(
            &self.bank,
            &["share", "serve", "--listen", "127.0.0.1:0", "--root"],
        )
        .arg(self.path("files"))
        .daemon();
        let url = format!("http://{}", server.wait_for(" at http://"));
        (server, url)
    }
}

/// `tessera NOUN VERB --dir SITE REST...`
pub(super) fn at(site: &TestSite, words: &[&str]) -> Command {
    in_folder(site.path(), words)
}

pub(super) fn in_folder(folder: &Path, words: &[&str]) -> Command {
    let mut command = tessera();
    command
        .args(&words[..2])
        .arg("--dir")
        .arg(folder)
        .args(&words[2..]);
    command
}
