//! A bank and its providers, each with a trust directory and a process.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;
use tessera_keyring::Endpoint;
use tessera_keyring::testing::TestSite;
use tessera_tests::{Daemon, Run, free_port};

use super::provider;
use crate::tessera;

pub(super) struct Market {
    pub(super) bank: TestSite,
    pub(super) providers: Vec<(&'static str, TestSite)>,
    wallets: TempDir,
}

fn site(name: &str) -> TestSite {
    let backchannel = Endpoint::parse(&format!("https://127.0.0.1:{}", free_port())).unwrap();
    TestSite::with(name, &format!("http://127.0.0.1:{}", free_port()), |init| {
        init.backchannel_url(backchannel)
    })
}

impl Market {
    pub(super) fn of(names: &[&'static str], visit_every: &str) -> Self {
        let bank = site("bank");
        bank.set(
            "metering",
            &format!("{{ unit_price = 5, credit_limit = 100000, visit_every = '{visit_every}' }}"),
        );
        let enrol = |&name: &&'static str| {
            let provider = site(name);
            bank.pin(&provider);
            provider.pin(&bank);
            bank.set(
                &format!("partners.{name}.backchannel.operations"),
                r#"["metering.ask"]"#,
            );
            provider.set(
                "partners.bank.backchannel.operations",
                r#"["metering.visit"]"#,
            );
            (name, provider)
        };
        Self {
            providers: names.iter().map(enrol).collect(),
            bank,
            wallets: TempDir::new().unwrap(),
        }
    }

    pub(super) fn start_circulator(&self) -> Daemon {
        let directory = self.bank.directory();
        let address = |url: &Endpoint| format!("127.0.0.1:{}", url.url().port().unwrap());
        let (providers, wallets) = (
            address(directory.backchannel_url().unwrap()),
            address(directory.url()),
        );
        let mut daemon = self
            .circulator(&["serve", "--listen", &providers, "--wallets", &wallets])
            .daemon();
        daemon.wait_for("Listening on");
        daemon
    }

    pub(super) fn start_provider(&self, number: usize) -> Daemon {
        let mut daemon = provider::command(self.providers[number].1.path()).daemon();
        daemon.wait_for("provider is ready");
        daemon
    }

    pub(super) fn url(&self, provider: usize, path: &str) -> String {
        format!(
            "{}{path}",
            self.providers[provider].1.directory().url().origin()
        )
    }

    pub(super) fn circulator(&self, arguments: &[&str]) -> Command {
        let mut command = tessera();
        command
            .arg("circulator")
            .args(arguments)
            .env("TESSERA_DIR", self.bank.path());
        command
    }

    pub(super) fn wallet(&self, user: &str, arguments: &[&str]) -> Command {
        let mut command = tessera();
        command
            .arg("wallet")
            .args(arguments)
            .env("TESSERA_WALLET", self.folder(user));
        command
    }

    pub(super) fn folder(&self, user: &str) -> PathBuf {
        self.wallets.path().join(user)
    }

    /// Makes a wallet, has it certified, and draws a chain, as the manual says.
    pub(super) fn enrol(&self, user: &str, units: &str) -> Value {
        let key = self.wallet(user, &["init"]).ok();
        let certificate = self
            .circulator(&["certify", "-", "--user", user])
            .feed(key)
            .exits(0)
            .stdout;
        let url = self.bank.directory().url().to_string();
        self.wallet(
            user,
            &[
                "draw",
                &url,
                "--certificate",
                "-",
                "--units",
                units,
                "--json",
            ],
        )
        .feed(certificate)
        .exits(0)
        .json()
    }

    pub(super) fn copy_wallet(&self, user: &str, copy: &str) {
        self.wallet(copy, &["init"]).ok();
        fs::copy(
            self.folder(user).join("wallet.json"),
            self.folder(copy).join("wallet.json"),
        )
        .unwrap();
    }

    pub(super) fn statement(&self) -> Value {
        self.circulator(&["statement", "--json"])
            .run()
            .exits(0)
            .json()
    }
}
