//! An old application behind the gateway. It knows only names and passwords, and is not changed.

mod archive;

use std::error::Error;
use std::thread;
use std::time::Duration;

use tessera_browser::agent::Agent;
use tessera_gateway::{Config, Gateway, Running};
use tessera_keyring::{Keyring, PinOptions, Readers};

use self::archive::Archive;
use super::check::sign_in;
use super::customers::CUSTOMERS;
use super::organisation::Organisation;
use super::ports::{listen_anywhere, port_of};
use super::stage::{Exhibit, Link, Stage};
use super::walk::{Outcome, Walk, require, showing};
use super::website::Website;
use crate::failure::Failure;

struct Statements {
    hand_off: String,
    archive: Archive,
    keyring: Keyring,
    _gateway: Running,
    _application: Website,
}

pub(super) fn start(stage: &Stage) -> Result<Box<dyn Exhibit>, Failure> {
    let (site, ports) =
        Organisation::open(&stage.root, "statements", "Example Statements", "localhost")?;
    let folder = site.keyring.current().path().to_owned();
    let archive = Archive::create(folder.join("archive.db")).map_err(Failure::usage)?;
    let listener = listen_anywhere()?;
    let settings = format!(
        include_str!("../../../assets/gateway.toml"),
        port = port_of(&ports.web)?,
        backchannel_port = port_of(&ports.backchannel)?,
        application_port = port_of(&listener)?,
    );
    let application = Website::start(
        listener,
        stage,
        archive.routes(settings.clone(), stage.bank.url()),
    )?;

    let start_gateway = || -> Result<(Keyring, Running), Box<dyn Error>> {
        let options = PinOptions::confirmed_by("the demo");
        if !site.knows("bank") {
            let options = options.clone().issuer(true);
            site.edit(|editor| {
                editor.pin("bank", &stage.bank.keyring.current().profile(), &options)
            })?;
        }
        if !stage.bank.knows("statements") {
            let (profile, options) = (site.keyring.current().profile(), options.release(["name"]));
            stage
                .bank
                .edit(|editor| editor.pin("statements", &profile, &options))?;
        }
        let path = folder.join("gateway.toml");
        tessera_keyring::write_file(&path, settings.as_bytes(), Readers::Owner)?;
        let gateway = Gateway::open(Config::load(path)?)?;
        // The gateway opens this port itself.
        drop(ports.backchannel);
        Ok((gateway.keyring().clone(), gateway.start_on(ports.web)?))
    };
    let (keyring, gateway) = start_gateway().map_err(Failure::usage)?;
    Ok(Box::new(Statements {
        hand_off: format!(
            "{}/tessera/go/statements?return_to=/archive/",
            stage.bank.url()
        ),
        archive,
        keyring,
        _gateway: gateway,
        _application: application,
    }))
}

impl Exhibit for Statements {
    fn link(&self) -> Link {
        Link {
            title: "Statement archive",
            summary: "An old application that knows only passwords, behind the gateway.",
            url: self.hand_off.clone(),
        }
    }

    fn check(&self, stage: &Stage, walk: &mut Walk) {
        let mut browser = Agent::new();
        let mut password = String::new();
        walk.step(
            "the gateway logs in to an old application with a temporary password",
            || {
                // The bank's key may have rolled over within the last second.
                self.keyring.reload()?;
                let form = browser.get(&self.hand_off)?;
                showing(
                    sign_in(&mut browser, &form, &CUSTOMERS[0])?,
                    "Statements of Alice",
                )?;
                password = self
                    .archive
                    .newest_password()?
                    .ok_or("no password was written")?;
                Ok(())
            },
        );
        walk.step("logout at the bank removes the temporary password", || {
            require(!password.is_empty(), || "there was none to remove".into())?;
            browser.post(&format!("{}/logout", stage.bank.url()), &[])?;
            self.wait_until_removed(&password)
        });
    }
}

impl Statements {
    fn wait_until_removed(&self, password: &str) -> Outcome {
        for _ in 0..200 {
            if self.archive.newest_password()?.as_deref() != Some(password) {
                return Ok(());
            }
            thread::sleep(Duration::from_millis(100));
        }
        Err("the password is still in the application's table".into())
    }
}
