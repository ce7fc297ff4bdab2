//! Authorities, a provider and a bank, set up as the manual says.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;
use tessera_keyring::Endpoint;
use tessera_keyring::testing::TestSite;
use tessera_tests::{Daemon, Outcome, Run, free_port, wait_until};

use crate::tessera;

pub(super) struct Authority {
    pub(super) name: String,
    pub(super) site: TestSite,
    ports: [u16; 2],
    pub(super) process: Option<Daemon>,
}

/// Some authorities, and a folder for the files that pass between organisations.
pub(super) struct Group {
    pub(super) authorities: Vec<Authority>,
    threshold: usize,
    pub(super) folder: TempDir,
}

pub(super) struct Vault {
    pub(super) site: TestSite,
    pub(super) url: String,
    _process: Daemon,
}

/// `tessera WORDS`, in the directory of `site`.
pub(super) fn at(site: &TestSite, words: &str) -> Command {
    let mut command = tessera();
    command
        .args(words.split(' '))
        .env("TESSERA_DIR", site.path());
    command
}

impl Authority {
    pub(super) fn serve(&mut self) {
        let [sign_ins, partners] = self.ports;
        let mut process = at(
            &self.site,
            &format!(
                "authority serve --listen 127.0.0.1:{sign_ins} --backchannel 127.0.0.1:{partners}"
            ),
        )
        .env("TESSERA_LOG", "trace")
        .daemon();
        process.wait_for("Listening on");
        self.process = Some(process);
    }

    pub(super) fn share_file(&self) -> PathBuf {
        self.site.path().join("shares/retail.json")
    }
}

impl Group {
    pub(super) fn new(threshold: usize, count: usize) -> Self {
        let authority = |number| {
            let (name, ports) = (format!("A{number}"), [free_port(), free_port()]);
            let [url, backchannel] = ports.map(|port| format!("https://127.0.0.1:{port}"));
            let site = TestSite::with(&name, &url, |init| {
                init.backchannel_url(Endpoint::parse(&backchannel).unwrap())
            });
            Authority {
                name,
                site,
                ports,
                process: None,
            }
        };
        Self {
            authorities: (1..=count).map(authority).collect(),
            threshold,
            folder: TempDir::new().unwrap(),
        }
    }

    /// The arguments that describe the quorum.
    pub(super) fn members(&self) -> String {
        let each = self
            .authorities
            .iter()
            .map(|it| format!(" --authority {}={}", it.name, it.site.directory().url()));
        format!("--threshold {}{}", self.threshold, each.collect::<String>())
    }

    /// Makes the FROST quorum `retail`, and returns its fingerprint.
    pub(super) fn generate(&mut self) -> String {
        for one in &self.authorities {
            self.authorities
                .iter()
                .filter(|other| other.name != one.name)
                .for_each(|other| one.site.pin(&other.site));
            at(
                &one.site,
                &format!("authority join retail --as {} {}", one.name, self.members()),
            )
            .ok();
        }
        self.authorities.iter_mut().for_each(Authority::serve);
        let fingerprint = at(&self.authorities[1].site, "authority generate retail").ok();
        fs::write(
            self.file("retail.quorum"),
            at(&self.authorities[0].site, "authority export retail").ok(),
        )
        .unwrap();
        self.enrol();
        fingerprint.trim().to_owned()
    }

    /// A directory that has pinned every authority.
    pub(super) fn pinned_by(&self, name: &str) -> TestSite {
        let site = TestSite::new(name);
        self.authorities
            .iter()
            .for_each(|authority| site.pin(&authority.site));
        site
    }

    /// Has each authority import its share from `folder`, and serve.
    pub(super) fn import(&mut self, folder: &Path, fingerprint: &str) {
        for authority in &mut self.authorities {
            let share = folder.join(format!("{}.share", authority.name));
            at(
                &authority.site,
                &format!("authority import --fingerprint {fingerprint}"),
            )
            .arg(share)
            .ok();
            authority.serve();
        }
        self.enrol();
    }

    pub(super) fn name(&self) -> String {
        self.authorities
            .iter()
            .map(|it| format!("alice@{}", it.name))
            .collect::<Vec<_>>()
            .join("|")
    }

    pub(super) fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// `tessera login` for alice, with her passwords at the authorities with these indexes.
    pub(super) fn login(&self, vault: &Vault, with: &[usize], options: &[&str]) -> Outcome {
        let mut command = tessera();
        command
            .args([
                "login",
                &vault.url,
                "--name",
                &self.name(),
                "--secrets",
                "-",
                "--home",
            ])
            .arg(self.file("home"));
        for authority in &self.authorities {
            let fingerprint = authority
                .site
                .directory()
                .tls_server_key()
                .certificate()
                .fingerprint();
            command.arg(format!("--trust={}={fingerprint}", authority.name));
        }
        command.args(options).feed(self.secrets(with))
    }

    pub(super) fn secrets(&self, with: &[usize]) -> String {
        with.iter()
            .map(|&index| {
                format!(
                    "[{0}]\npassword = \"secret at {0}\"\n",
                    self.authorities[index].name
                )
            })
            .collect()
    }

    /// Has `bank` send its mandate for `planner`, and every authority accept it.
    pub(super) fn mandate(&self, bank: &TestSite) {
        let mandate = at(bank, "quorum mandate retail --to planner")
            .run()
            .exits(0);
        let fingerprint = mandate.stderr.split_whitespace().last().unwrap();
        for authority in &self.authorities {
            at(
                &authority.site,
                &format!("authority accept - --fingerprint {fingerprint}"),
            )
            .feed(&mandate.stdout)
            .exits(0);
        }
        for authority in &self.authorities {
            // The service notices its new partner within a second, and says so by refusing the message.
            let ask = || {
                backchannel::Client::new(bank.keyring()).call(
                    &authority.name,
                    &backchannel::Message::new("authority").body("<Authority/>"),
                )
            };
            bank.keyring().reload().unwrap();
            wait_until("the authority serves the bank", || ask().ok());
        }
    }

    fn enrol(&self) {
        for authority in &self.authorities {
            let password = format!("secret at {}\r\n", authority.name);
            let enrolled: Value = at(
                &authority.site,
                "authority enrol alice --password-file - --json",
            )
            .feed(password)
            .exits(0)
            .json();
            assert_eq!(
                enrolled["fingerprint"],
                authority
                    .site
                    .directory()
                    .tls_server_key()
                    .certificate()
                    .fingerprint()
                    .to_string()
            );
        }
    }
}

impl Vault {
    /// A provider that has enlisted the group's quorum, and knows alice as `1001`.
    pub(super) fn new(group: &Group, fingerprint: &str) -> Self {
        let site = TestSite::at("vault", "http://127.0.0.1:1");
        at(&site, &format!("quorum enlist --fingerprint {fingerprint}"))
            .arg(group.file("retail.quorum"))
            .ok();
        at(
            &site,
            &format!("quorum link {} --account 1001", group.name()),
        )
        .ok();
        let mut process = Command::new(env!("CARGO_BIN_EXE_provider-under-test"))
            .arg(site.path())
            .daemon();
        let url = format!("http://{}", process.wait_for("listening on"));
        site.set("url", &url);
        let metadata = || {
            ureq::get(format!("{url}/tessera/metadata"))
                .call()
                .ok()?
                .body_mut()
                .read_to_string()
                .ok()
        };
        wait_until("the provider knows its address", || {
            metadata().filter(|text| text.contains(&url))
        });
        Self {
            site,
            url,
            _process: process,
        }
    }

    /// The home page, if the cookie opens it.
    pub(super) fn home(&self, cookie: &str) -> Option<String> {
        ureq::get(&self.url)
            .header("cookie", cookie.trim())
            .call()
            .ok()?
            .body_mut()
            .read_to_string()
            .ok()
    }
}
