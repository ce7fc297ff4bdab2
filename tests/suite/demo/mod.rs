//! `tessera demo`, by itself and in a real browser.

mod double_click;
mod in_chromium;
mod phone;
mod sessions;

use std::sync::Mutex;

use tempfile::TempDir;
use tessera_browser::agent::{Agent, Page};
use tessera_keyring::Directory;
use tessera_tests::{Daemon, Run};

use crate::tessera;

/// Held while a demo chooses its ports, or needs closed ones to stay free.
static PORTS: Mutex<()> = Mutex::new(());

/// A running demo.
pub(crate) struct Demo {
    pub(crate) folder: TempDir,
    pub(crate) process: Daemon,
    /// The bank's home page.
    pub(crate) url: String,
}

impl Demo {
    pub(crate) fn start() -> Self {
        let _ports = PORTS.lock();
        Self::start_in(tempfile::tempdir().unwrap())
    }

    /// Kills it, and starts it again in the same folder.
    fn restart(self) -> Self {
        let _ports = PORTS.lock();
        drop(self.process);
        Self::start_in(self.folder)
    }

    fn start_in(folder: TempDir) -> Self {
        let mut process = tessera()
            .args(["demo", "--dir"])
            .arg(folder.path())
            .daemon();
        Self {
            url: process.wait_for("Open "),
            folder,
            process,
        }
    }

    /// The front page of the organisation in that folder.
    fn site(&self, name: &str) -> String {
        let directory = Directory::load(self.folder.path().join(name)).unwrap();
        format!("{}/", directory.url().origin())
    }

    /// A scripted browser in which Alice has signed in and gone to the planner.
    fn alice_at_the_planner(&self) -> Agent {
        let mut browser = Agent::new();
        let form = browser.get(&self.site("planner")).unwrap();
        let page = submit_password(&mut browser, &form, "alice");
        assert!(page.body.contains("$157,280"), "{page:?}");
        browser
    }
}

fn submit_password(browser: &mut Agent, form: &Page, user: &str) -> Page {
    let typed = [("user", user), ("password", "tessera")];
    browser.submit(form, &typed).unwrap()
}

#[test]
fn the_check_passes_on_new_keys_and_again_on_kept_ones() {
    let _ports = PORTS.lock();
    let folder = tempfile::tempdir().unwrap();
    for _ in 0..2 {
        let report = tessera()
            .args(["demo", "--check", "--json", "--dir"])
            .arg(folder.path())
            .run()
            .exits(0)
            .json();
        let steps = report["steps"].as_array().unwrap();
        for name in [
            "hand-off to the provider",
            "the provider pulls the customer's holdings",
            "a pull for another customer is refused",
            "a pull after logout is refused",
        ] {
            assert!(steps.iter().any(|step| step["name"] == name), "{name}");
        }
        assert!(steps.iter().all(|step| step["ok"] == true));
    }
    let mut ports = Vec::new();
    for entry in std::fs::read_dir(folder.path()).unwrap() {
        if let Ok(directory) = Directory::load(entry.unwrap().path()) {
            let endpoints = directory
                .backchannel_url()
                .into_iter()
                .chain([directory.url()]);
            ports.extend(endpoints.filter_map(|it| it.url().port()));
        }
    }
    ports.sort_unstable();
    assert!(
        ports.len() > 10 && ports.is_sorted_by(|a, b| a < b),
        "{ports:?}"
    );
    // Linux gives outgoing connections the ports from 32,768 up.
    assert!(ports.iter().all(|&port| port < 32_768), "{ports:?}");

    let id = [
        "set",
        "partners.planner.backchannel.operations",
        "[]",
        "--dir",
    ];
    crate::certtool()
        .args(id)
        .arg(folder.path().join("bank"))
        .ok();
    let report = tessera()
        .args(["demo", "--check", "--dir"])
        .arg(folder.path())
        .run()
        .exits(1);
    assert!(
        report
            .stdout
            .contains("FAILED  the provider pulls the customer's holdings"),
        "{report:?}"
    );
}

#[test]
fn the_probe_finds_nothing_wrong_with_the_provider() {
    let demo = Demo::start();
    let mut probe = tessera();
    probe.current_dir(demo.folder.path()).args([
        "probe", "--dir", "bank", "--to", "planner", "--user", "alice",
    ]);
    let report = probe
        .args([
            "--pace", "0", "--json", "--html", "r.html", "--junit", "r.xml",
        ])
        .run()
        .exits(0)
        .json();
    let passed = report["cases"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|case| case["verdict"] == "pass")
        .count();
    assert!(passed >= 40, "{report:#}");
    for file in ["r.html", "r.xml"] {
        assert!(
            std::fs::read_to_string(demo.folder.path().join(file))
                .unwrap()
                .contains("no-client-certificate")
        );
    }
}
