//! The demo's three authorities, which make a FROST key among themselves.

use std::collections::BTreeMap;
use std::path::Path;

use jiff::Timestamp;
use tessera_authority::{
    Authority, Enrolment, Holding, Job, KnownAuthorities, Quorum, Running, Users,
};
use tessera_keyring::{Endpoint, Init, KeySpec, Keyring, NewKey, PinOptions, Usage};
use tessera_store::Store;

use crate::demo::organisation::Organisation;
use crate::demo::ports::{Ports, port_of};
use crate::demo::walk::Outcome;

const QUORUM: &str = "retail";
pub(super) const NAME: &str = "alice@A1|asmith@A2|al@A3";

/// Alice, as one authority knows her.
#[derive(Clone, Copy)]
pub(super) struct Person {
    pub(super) authority: &'static str,
    pub(super) user: &'static str,
    pub(super) password: &'static str,
}

pub(super) const PEOPLE: [Person; 3] = [
    Person {
        authority: "A1",
        user: "alice",
        password: "first-secret",
    },
    Person {
        authority: "A2",
        user: "asmith",
        password: "second-secret",
    },
    Person {
        authority: "A3",
        user: "al",
        password: "third-secret",
    },
];

pub(super) struct Authorities(BTreeMap<&'static str, (Organisation, Option<Running>)>);

impl Authorities {
    pub(super) fn start(root: &Path) -> Outcome<(Self, Quorum)> {
        let opened = PEOPLE
            .iter()
            .map(|person| open(root, person.authority, "https://127.0.0.1"));
        let (sites, ports): (Vec<_>, Vec<_>) =
            opened.collect::<Outcome<Vec<_>>>()?.into_iter().unzip();
        let sites: BTreeMap<_, _> = PEOPLE
            .iter()
            .map(|person| person.authority)
            .zip(sites)
            .collect();
        let mut all = BTreeMap::new();
        for (person, ports) in PEOPLE.iter().zip(ports) {
            let site = prepare(person, &sites)?;
            all.insert(person.authority, (site.clone(), Some(serve(site, ports)?)));
        }

        let (leader, running) = all.values().next().ok_or("there is no authority")?;
        let directory = leader.keyring.current();
        if let (None, Some(running)) = (Holding::finished(&directory, QUORUM)?, running) {
            running.run(&Job::Generate {
                quorum: QUORUM.to_owned(),
                days: 3650,
            })?;
        }
        let quorum = Holding::finished(&directory, QUORUM)?
            .ok_or("the authorities made no key")?
            .quorum(&directory)?;
        Ok((Self(all), quorum))
    }

    pub(super) fn is_running(&self, name: &str) -> bool {
        self.0
            .get(name)
            .is_some_and(|(_, running)| running.is_some())
    }

    /// Stops an authority, which closes its ports, or starts it, unless it is in that state already.
    pub(super) fn set_running(&mut self, name: &str, wanted: bool) -> Outcome {
        let (site, running) = self.0.get_mut(name).ok_or("there is no such authority")?;
        if !wanted {
            *running = None;
        } else if running.is_none() {
            *running = Some(serve(site, ports_of(&site.keyring)?)?);
        }
        Ok(())
    }

    /// The fingerprints that Alice was given when she enrolled.
    pub(super) fn known(&self) -> Outcome<KnownAuthorities> {
        let known = KnownAuthorities::new();
        for (name, (site, _)) in &self.0 {
            known.trust(
                name,
                site.keyring
                    .current()
                    .tls_server_key()
                    .certificate()
                    .fingerprint(),
            )?;
        }
        Ok(known)
    }
}

/// Opens `root/name`, first making it if it is new, with keys that are quick to make.
pub(super) fn open(root: &Path, name: &str, origin: &str) -> Outcome<(Organisation, Ports)> {
    let (path, mut new_ports) = (root.join(name.to_lowercase()), None);
    if !path.join("tessera.toml").exists() {
        let ports = Ports::choose().map_err(|failure| failure.to_string())?;
        let port = |listener| port_of(listener).map_err(|failure| failure.to_string());
        Init::new(
            &format!("https://{}.example", name.to_lowercase()),
            &format!("{origin}:{}", port(&ports.web)?),
        )?
        .backchannel_url(Endpoint::parse(&format!(
            "https://127.0.0.1:{}",
            port(&ports.backchannel)?
        ))?)
        .key(Usage::Signing, NewKey::generated().spec(KeySpec::P256))
        .key(Usage::Tls, NewKey::generated().spec(KeySpec::P256))
        .key(
            Usage::Encryption,
            NewKey::generated().spec(KeySpec::Rsa2048),
        )
        .create(&path, Timestamp::now())?;
        new_ports = Some(ports);
    }
    let keyring = Keyring::open(&path)?;
    let ports = new_ports.map_or_else(|| ports_of(&keyring), Ok)?;
    Ok((
        Organisation {
            store: Store::open(keyring.current().store_url())?,
            keyring,
        },
        ports,
    ))
}

/// What its operator would do with `certtool pin`, `tessera authority join` and `enrol`.
fn prepare<'a>(
    person: &Person,
    sites: &'a BTreeMap<&str, Organisation>,
) -> Outcome<&'a Organisation> {
    let site = sites
        .get(person.authority)
        .ok_or("there is no such authority")?;
    let users = Users::new(site.store.clone());
    if !users.checks(person.user)?.is_empty() {
        return Ok(site);
    }
    site.edit(|editor| {
        for (name, other) in sites.iter().filter(|(name, _)| **name != person.authority) {
            editor.pin(
                name,
                &other.keyring.current().profile(),
                &PinOptions::confirmed_by("the demo"),
            )?;
        }
        editor.set("authority.lock_out", "30s")
    })?;
    let addresses = sites
        .iter()
        .map(|(name, site)| ((*name).to_owned(), site.keyring.current().url().clone()))
        .collect();
    tessera_authority::join(
        site.keyring.current().path(),
        person.authority,
        QUORUM,
        2,
        &addresses,
        Timestamp::now(),
    )?;
    site.keyring.reload()?;
    users.enrol(person.user, &Enrolment::new().password(person.password)?)?;
    Ok(site)
}

fn serve(site: &Organisation, ports: Ports) -> Outcome<Running> {
    Ok(Authority::new(site.keyring.clone(), site.store.clone())
        .start(ports.web, Some(ports.backchannel))?)
}

fn ports_of(keyring: &Keyring) -> Outcome<Ports> {
    Ok(Ports::named_by(&keyring.current()).map_err(|failure| failure.to_string())?)
}
