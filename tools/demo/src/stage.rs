//! Setting the demo up: two organisations that pin each other, and the servers that each runs.

use std::any::Any;
use std::error::Error;
use std::path::{Path, PathBuf};

use backchannel::{Client, Courier, Server};
use tessera_keyring::{PinOptions, Role};

use super::organisation::Organisation;
use super::walk::Walk;
use super::website::Website;
use super::{EXHIBITS, bank, holdings, planner};
use crate::failure::Failure;

/// The running demo. Dropping it stops every server.
pub(super) struct Demo {
    pub(super) stage: Stage,
    pub(super) exhibits: Vec<Box<dyn Exhibit>>,
    _servers: Vec<Box<dyn Any>>,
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
pub(super) trait Exhibit {
    fn link(&self) -> Link;

    /// Its steps of `demo --check`.
    fn check(&self, stage: &Stage, walk: &mut Walk);
}

#[derive(Clone, Debug)]
pub(super) struct Link {
    pub(super) title: &'static str,
    pub(super) summary: &'static str,
    pub(super) url: String,
}

impl Demo {
    pub(super) fn start(root: &Path) -> Result<Self, Failure> {
        let (bank, bank_ports) =
            Organisation::open_with(root, "bank", "Example Bank", "127.0.0.1", |init| {
                init.role(Role::Bank)
            })?;
        let (planner, planner_ports) =
            Organisation::open_with(root, "planner", "Example Planner", "localhost", |init| {
                init.role(Role::Provider)
            })?;
        let stage = Stage {
            root: root.to_owned(),
            bank,
            planner,
        };
        stage.exchange_certificates().map_err(Failure::usage)?;

        let exhibits: Vec<_> = EXHIBITS
            .iter()
            .map(|start| start(&stage))
            .collect::<Result<_, _>>()?;
        let links = exhibits.iter().map(|exhibit| exhibit.link()).collect();

        let mut servers: Vec<Box<dyn Any>> = vec![
            Box::new(Website::start(
                bank_ports.web,
                &stage,
                bank::routes(&stage, links)?,
            )?),
            Box::new(Website::start(
                planner_ports.web,
                &stage,
                planner::routes(&stage)?,
            )?),
        ];
        let start_backchannels = || -> Result<(), Box<dyn Error>> {
            let server =
                |side: &Organisation| Server::new(side.keyring.clone(), side.store.clone());
            let at_bank = server(&stage.bank).for_user(holdings::operation()?, holdings::answer);
            servers.push(Box::new(at_bank.start(bank_ports.backchannel)?));
            servers.push(Box::new(
                server(&stage.planner).start(planner_ports.backchannel)?,
            ));
            for side in [&stage.bank, &stage.planner] {
                servers.push(Box::new(Courier::start(
                    Client::new(side.keyring.clone()),
                    side.store.clone(),
                )?));
            }
            Ok(())
        };
        start_backchannels().map_err(Failure::usage)?;
        Ok(Self {
            stage,
            exhibits,
            _servers: servers,
        })
    }
}

impl Stage {
    /// What the two security teams would do with `certtool export` and `certtool pin`.
    fn exchange_certificates(&self) -> Result<(), tessera_keyring::Error> {
        if !self.bank.knows("planner") {
            self.bank.edit(|editor| {
                let options =
                    PinOptions::confirmed_by("the demo").release(["name", "age", "holdings"]);
                editor.pin(
                    "planner",
                    &self.planner.keyring.current().profile(),
                    &options,
                )?;
                editor.set("partners.planner.backchannel.operations", r#"["holdings"]"#)
            })?;
        }
        if !self.planner.knows("bank") {
            let options = PinOptions::confirmed_by("the demo").issuer(true);
            self.planner.edit(|editor| {
                editor.pin("bank", &self.bank.keyring.current().profile(), &options)
            })?;
        }
        Ok(())
    }
}
