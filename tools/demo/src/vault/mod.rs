//! A provider that needs two of three authorities, each with a switch.

mod authorities;
mod pages;

use asp_receiver::Receiver;
use jiff::Timestamp;
use tessera_browser::agent::{Agent, Page};

use self::authorities::{Authorities, NAME, PEOPLE};
use super::stage::{Exhibit, Link, Stage};
use super::walk::{Outcome, Walk, showing};
use super::website::Website;
use crate::failure::Failure;

const ACCOUNT: &str = "box-1001";

struct Vault {
    url: String,
    _website: Website,
}

pub(super) fn start(stage: &Stage) -> Result<Box<dyn Exhibit>, Failure> {
    let (authorities, quorum) = Authorities::start(&stage.root).map_err(Failure::usage)?;
    let (vault, ports) =
        authorities::open(&stage.root, "vault", "http://localhost").map_err(Failure::usage)?;

    // What `tessera quorum enlist` and `tessera quorum link` do.
    let enlist = || -> Outcome {
        let mut editor =
            tessera_keyring::Editor::open(vault.keyring.current().path(), Timestamp::now())?;
        quorum.enlist(&mut editor, &vault.keyring.current())?;
        editor.commit()?;
        vault.keyring.reload()?;
        Ok(vault.store.link(None, NAME, ACCOUNT)?)
    };
    enlist().map_err(Failure::usage)?;

    let receiver = Receiver::new(vault.keyring.clone(), vault.store.clone());
    let routes = pages::routes(receiver, authorities, vault.url(), stage.bank.url());
    Ok(Box::new(Vault {
        url: vault.url(),
        _website: Website::start(ports.web, stage, routes)?,
    }))
}

impl Exhibit for Vault {
    fn link(&self) -> Link {
        Link {
            title: "Two of three authorities",
            summary: "A vault that no single machine can open. Stop its authorities one by one, and try to sign in.",
            url: self.url.clone(),
        }
    }

    fn check(&self, _: &Stage, walk: &mut Walk) {
        let switch = |path: &str| Agent::new().post(&format!("{}/{path}", self.url), &[]);
        let [first, second, third] = PEOPLE.map(|person| (person.authority, person.password));
        let sign_in = |passwords: &[(&str, &str)]| -> Outcome<Page> {
            Ok(Agent::new().post(&format!("{}/sign-in", self.url), passwords)?)
        };

        walk.step("two of three authorities sign a user in", || {
            showing(sign_in(&[first, second, third])?, ACCOUNT).map(drop)
        });
        walk.step("one authority's password is not enough", || {
            showing(
                sign_in(&[first, ("A2", "a guess")])?,
                "A2 refused (the identity check failed)",
            )
            .map(drop)
        });
        walk.step("sign-in works with one authority stopped", || {
            switch("stop/A1")?;
            showing(
                showing(sign_in(&[first, second, third])?, ACCOUNT)?,
                "A2 and A3",
            )
            .map(drop)
        });
        walk.step("with two stopped it fails and names them", || {
            switch("stop/A2")?;
            showing(
                showing(sign_in(&[first, second, third])?, "A1 is unavailable")?,
                "A2 is unavailable",
            )
            .map(drop)
        });
        walk.step("restarted authorities sign again", || {
            switch("start/A1")?;
            switch("start/A2")?;
            showing(sign_in(&[first, second])?, "A1 and A2").map(drop)
        });
    }
}
