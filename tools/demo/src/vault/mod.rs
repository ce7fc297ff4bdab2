//! A provider that needs two of three authorities, each with a switch.

mod authorities;
mod pages;

use asp_receiver::Receiver;
use jiff::Timestamp;
use tessera_browser::agent::{Agent, Page};

use self::authorities::{Authorities, NAME, PEOPLE};
use super::stage::{Exhibit, Link, Stage};
use super::walk::{Walk, showing};
use super::website;
use crate::Outcome;

const ACCOUNT: &str = "box-1001";

pub(super) fn start(stage: &Stage) -> Outcome<Exhibit> {
    let (authorities, quorum) = Authorities::start(&stage.root)?;
    let (vault, ports) = authorities::open(&stage.root, "vault", "http://localhost")?;

    // What `tessera quorum enlist` and `tessera quorum link` do.
    let mut editor = tessera_keyring::Editor::open(vault.directory().path(), Timestamp::now())?;
    quorum.enlist(&mut editor, &vault.directory())?;
    editor.commit()?;
    vault.keyring().reload()?;
    vault.store().link(None, NAME, ACCOUNT)?;

    let receiver = vault.build(Receiver::new);
    let routes = pages::routes(receiver, authorities, vault.url(), stage.bank.url());
    let site = website::serve(ports.web, stage, routes)?;
    Ok(Exhibit {
        link: Link {
            title: "Two of three authorities",
            summary: "A vault that no single machine can open. Stop its authorities one by one, and try to sign in.",
            url: vault.url(),
        },
        check: Box::new(move |walk| check(&vault.url(), walk)),
        _servers: Box::new(site),
    })
}

fn check(url: &str, walk: &mut Walk) {
    let switch = |path: &str| Agent::new().post(&format!("{url}/{path}"), &[]);
    let [first, second, third] = PEOPLE.map(|person| (person.authority, person.password));
    let sign_in = |passwords: &[(&str, &str)]| -> Outcome<Page> {
        Ok(Agent::new().post(&format!("{url}/sign-in"), passwords)?)
    };

    walk.step("two of three authorities sign a user in", || {
        showing(sign_in(&[first, second, third])?, ACCOUNT)
    });
    walk.step("one authority's password is not enough", || {
        showing(
            sign_in(&[first, ("A2", "a guess")])?,
            "A2 refused (the identity check failed)",
        )
    });
    walk.step("sign-in works with one authority stopped", || {
        switch("stop/A1")?;
        showing(
            showing(sign_in(&[first, second, third])?, ACCOUNT)?,
            "A2 and A3",
        )
    });
    walk.step("with two stopped it fails and names them", || {
        switch("stop/A2")?;
        showing(
            showing(sign_in(&[first, second, third])?, "A1 is unavailable")?,
            "A2 is unavailable",
        )
    });
    walk.step("restarted authorities sign again", || {
        switch("start/A1")?;
        switch("start/A2")?;
        showing(sign_in(&[first, second])?, "A1 and A2")
    });
}
