//! Setting the demo up: two organisations that pin each other, and the servers that each runs.

use std::any::Any;
use std::path::{Path, PathBuf};

use backchannel::{Client, Courier, Server};
use tessera_keyring::Role;

use super::organisation::{Organisation, confirmed};
use super::walk::{Step, Walk};
use super::website;
use super::{bank, check, database, holdings, planner, reports, statements, vault};
use crate::Outcome;

/// The running demo. Dropping it stops every server.
pub struct Demo {
    stage: Stage,
    exhibits: Vec<Exhibit>,
    servers: Vec<Box<dyn Any>>,
}

/// What the hand-off demo is made of, for exhibits to build on.
#[derive(Clone, Debug)]
pub(super) struct Stage {
    /// The folder that holds every organisation's trust directory.
    pub(super) root: PathBuf,
    pub(super) bank: Organisation,
    pub(super) planner: Organisation,
}

/// A further part of the demo, with a site of its own, linked from the bank's home page.
pub(super) struct Exhibit {
    pub(super) link: Link,
    /// Its steps of `demo --check`.
    pub(super) check: Box<dyn Fn(&mut Walk)>,
    pub(super) _servers: Box<dyn Any>,
}

#[derive(Clone, Debug)]
pub(super) struct Link {
    pub(super) title: &'static str,
    pub(super) summary: &'static str,
    pub(super) url: String,
}

impl Demo {
    /// Starts every site, with its keys and data in a folder under `root`.
    pub fn start(root: &Path) -> Outcome<Self> {
        let (bank, bank_ports) =
            Organisation::open_with(root, "bank", "http://127.0.0.1", |init| {
                init.name("Example Bank").role(Role::Bank)
            })?;
        let (planner, planner_ports) =
            Organisation::open_with(root, "planner", "http://localhost", |init| {
                init.name("Example Planner").role(Role::Provider)
            })?;
        let release = confirmed().release(["name", "age", "holdings"]);
        let operations = [("partners.planner.backchannel.operations", r#"["holdings"]"#)];
        bank.pin("planner", &planner, &release, &operations)?;
        planner.pin("bank", &bank, &confirmed().issuer(true), &[])?;
        let stage = Stage {
            root: root.to_owned(),
            bank,
            planner,
        };

        let exhibits = vec![
            database::start(&stage)?,
            vault::start(&stage)?,
            reports::start(&stage)?,
            statements::start(&stage)?,
        ];
        let links = exhibits
            .iter()
            .map(|exhibit| exhibit.link.clone())
            .collect();
        let at_bank = stage
            .bank
            .build(Server::new)
            .for_user(holdings::operation()?, holdings::answer);
        let courier = |keyring, store| Courier::start(Client::new(keyring), store);
        let servers: Vec<Box<dyn Any>> = vec![
            Box::new(website::serve(
                bank_ports.web,
                &stage,
                bank::routes(&stage, links)?,
            )?),
            Box::new(website::serve(
                planner_ports.web,
                &stage,
                planner::routes(&stage)?,
            )?),
            Box::new(at_bank.start(bank_ports.backchannel)?),
            Box::new(
                stage
                    .planner
                    .build(Server::new)
                    .start(planner_ports.backchannel)?,
            ),
            Box::new(stage.bank.build(courier)?),
            Box::new(stage.planner.build(courier)?),
        ];
        Ok(Self {
            stage,
            exhibits,
            servers,
        })
    }

    /// The bank's base URL.
    pub fn bank_url(&self) -> String {
        self.stage.bank.url()
    }

    /// The provider's base URL.
    pub fn planner_url(&self) -> String {
        self.stage.planner.url()
    }

    /// Does what a visitor would, over real HTTP.
    pub fn check(&self) -> Vec<Step> {
        let mut walk = Walk::default();
        check::hand_off(&self.stage, &mut walk);
        for exhibit in &self.exhibits {
            (exhibit.check)(&mut walk);
        }
        walk.steps
    }

    /// Stops the servers, and then the nodes. An exhibit's nodes stop with its servers.
    pub fn stop(self) {
        drop((self.exhibits, self.servers));
        self.stage.bank.stop();
        self.stage.planner.stop();
    }
}

impl std::fmt::Debug for Demo {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.stage.fmt(f)
    }
}
