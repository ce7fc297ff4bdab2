use std::collections::BTreeMap;
use std::fmt::Display;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::time::Duration;

use backchannel::{Message, anonymous};
use jiff::Timestamp;
use serde_json::{Value, json};
use tessera_authority::{
    Authority, Client, Dealt, Enrolment, Error, GlobalName, Holding, Job, KnownAuthorities, Policy,
    Proofs, Quorum, Running, SealedShare, SignedIn, Users,
};
use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{CertificateTemplate, Clock, Endpoint, Fingerprint, KeySpec, PrivateKey};
use tessera_store::Store;
use tessera_threshold::{Bytes, Dealer};

pub(crate) const NAMES: [&str; 3] = ["A1", "A2", "A3"];

/// Three authorities that pin each other, at each of which `alice` and `bob` have a key.
pub(crate) struct World {
    pub(crate) nodes: Vec<Member>,
    pub(crate) clock: Clock,
}

pub(crate) struct Member {
    pub(crate) site: TestSite,
    pub(crate) store: Store,
    pub(crate) running: Option<Running>,
    pub(crate) ports: [SocketAddr; 2],
}

impl World {
    /// With the quorum `retail`: two of the three, with a FROST key.
    pub(crate) fn new() -> (Self, Quorum) {
        let world = Self::joined();
        let quorum = world.generate("retail", &NAMES);
        (world, quorum)
    }

    /// Likewise, before the key is made.
    pub(crate) fn joined() -> Self {
        let clock =
            Clock::fixed(Timestamp::from_second(Timestamp::now().as_second() / 60 * 60).unwrap());
        let (mut nodes, mut listeners) = (Vec::new(), Vec::new());
        for name in NAMES {
            let pair = [(); 2].map(|()| tessera_ports::listen().unwrap());
            let ports = pair
                .each_ref()
                .map(|listener| listener.local_addr().unwrap());
            let site = TestSite::with(name, https(ports[0]).as_str(), |init| {
                init.backchannel_url(https(ports[1]))
            });
            let store = Store::open(site.directory().store_url()).unwrap();
            for user in ["alice", "bob"] {
                Users::new(store.clone())
                    .enrol(
                        user,
                        &Enrolment::new().key(key_of(user).public_key()).unwrap(),
                    )
                    .unwrap();
            }
            nodes.push(Member {
                site,
                store,
                running: None,
                ports,
            });
            listeners.push(pair);
        }
        for (one, other) in [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)] {
            nodes[one].site.pin(&nodes[other].site);
        }
        let mut world = Self { nodes, clock };
        world.join("retail", &NAMES);
        for (index, [sign_ins, partners]) in listeners.into_iter().enumerate() {
            world.nodes[index].running = Some(
                world
                    .authority(index)
                    .start(sign_ins, Some(partners))
                    .unwrap(),
            );
        }
        world
    }

    pub(crate) fn join(&self, quorum: &str, names: &[&str]) {
        for (node, name) in self
            .nodes
            .iter()
            .zip(NAMES)
            .filter(|(_, name)| names.contains(name))
        {
            tessera_authority::join(
                node.site.path(),
                name,
                quorum,
                2,
                &self.addresses(names),
                Timestamp::now(),
            )
            .unwrap();
            node.site.keyring().reload().unwrap();
        }
    }

    /// Led by A2, which must be among `names`.
    pub(crate) fn generate(&self, quorum: &str, names: &[&str]) -> Quorum {
        self.join(quorum, names);
        self.lead(
            1,
            Job::Generate {
                quorum: quorum.into(),
                days: 30,
            },
        )
        .unwrap();
        self.holding(1, quorum)
            .unwrap()
            .quorum(&self.nodes[1].site.directory())
            .unwrap()
    }

    pub(crate) fn deal(&self, quorum: &str) -> Dealt {
        let dealer = TestSite::new("bank");
        self.nodes.iter().for_each(|node| dealer.pin(&node.site));
        let (now, quick) = (
            Timestamp::now(),
            Dealer::new(2048).unwrap().with_unsafe_primes(),
        );
        let template = CertificateTemplate::new(quorum).unwrap().valid_for(30, now);
        Dealt::new(
            &dealer.directory(),
            quorum,
            2,
            &self.addresses(&NAMES),
            quick,
            &template,
            now,
            |_| (),
        )
        .unwrap()
    }

    pub(crate) fn import(&self, dealt: &Dealt) -> Quorum {
        for (node, share) in self.nodes.iter().zip(&dealt.shares) {
            SealedShare::read(share.write().unwrap().as_bytes())
                .unwrap()
                .import(node.site.path(), Timestamp::now())
                .unwrap();
            node.site.keyring().reload().unwrap();
        }
        dealt.quorum.clone()
    }

    pub(crate) fn lead(&self, index: usize, job: Job) -> Result<(), Error> {
        self.nodes[index].running.as_ref().unwrap().run(&job)
    }

    pub(crate) fn holding(&self, index: usize, quorum: &str) -> Option<Holding> {
        Holding::finished(&self.nodes[index].site.directory(), quorum).unwrap()
    }

    pub(crate) fn share_file(&self, index: usize, quorum: &str) -> PathBuf {
        self.nodes[index]
            .site
            .path()
            .join(format!("shares/{quorum}.json"))
    }

    pub(crate) fn authority(&self, index: usize) -> Authority {
        Authority::new(
            self.nodes[index].site.keyring(),
            self.nodes[index].store.clone(),
        )
        .clock(self.clock.clone())
    }

    pub(crate) fn stop(&mut self, index: usize) {
        self.nodes[index].running = None;
    }

    pub(crate) fn restart(&mut self, index: usize, authority: Authority) {
        self.stop(index);
        let [sign_ins, partners] = self.nodes[index]
            .ports
            .map(|port| TcpListener::bind(port).unwrap());
        self.nodes[index].running = Some(authority.start(sign_ins, Some(partners)).unwrap());
    }

    pub(crate) fn users(&self, index: usize) -> Users {
        Users::new(self.nodes[index].store.clone())
    }

    pub(crate) fn known(&self) -> KnownAuthorities {
        let known = KnownAuthorities::new();
        NAMES
            .iter()
            .enumerate()
            .for_each(|(index, name)| known.trust(name, self.fingerprint(index)).unwrap());
        known
    }

    pub(crate) fn fingerprint(&self, index: usize) -> Fingerprint {
        self.nodes[index]
            .site
            .directory()
            .tls_server_key()
            .certificate()
            .fingerprint()
    }

    pub(crate) fn client(&self) -> Client {
        Client::new(self.known())
            .clock(self.clock.clone())
            .timeout(Duration::from_secs(60))
    }

    /// Signs alice in with exactly these authorities.
    pub(crate) fn sign_in(&self, quorum: &Quorum, with: &[&str]) -> Result<SignedIn, Error> {
        self.client()
            .sign_in(&only(quorum), &name_of("alice"), &keys_of("alice", with))
    }

    /// Sends a request as anyone can, and returns the reply.
    pub(crate) fn post(&self, index: usize, body: &Value) -> Value {
        let client =
            anonymous::Client::new(&[self.fingerprint(index)], Duration::from_secs(60), 1 << 16)
                .unwrap();
        let url = https(self.nodes[index].ports[0])
            .join("/v1/authority")
            .unwrap();
        let reply = client
            .post(
                &url,
                json!({ "version": 1, "body": body }).to_string().as_bytes(),
            )
            .unwrap();
        serde_json::from_slice::<Value>(&reply).unwrap()["body"].take()
    }

    fn addresses(&self, names: &[&str]) -> BTreeMap<String, Endpoint> {
        let all = NAMES
            .iter()
            .zip(&self.nodes)
            .filter(|(name, _)| names.contains(name));
        all.map(|(name, node)| ((*name).to_owned(), https(node.ports[0])))
            .collect()
    }
}

/// Sends a request over the back channel, and returns the reply.
pub(crate) fn call(from: &TestSite, to: &str, body: &Value) -> Value {
    let text = Bytes::new(json!({ "version": 1, "body": body }).to_string()).to_base64();
    let message = Message::new("authority").body(format!("<Authority>{}</Authority>", *text));
    let reply = backchannel::Client::new(from.keyring())
        .call(to, &message)
        .unwrap();
    let document = backchannel::xml::Document::parse(reply.body().unwrap().as_bytes()).unwrap();
    serde_json::from_slice::<Value>(&document.root().base64().unwrap()).unwrap()["body"].take()
}

pub(crate) fn key_of(user: &str) -> PrivateKey {
    testing::key(user, KeySpec::Ed25519)
}

pub(crate) fn keys_of(user: &str, authorities: &[&str]) -> Proofs {
    authorities.iter().fold(Proofs::new(), |proofs, authority| {
        proofs.key(authority, key_of(user))
    })
}

pub(crate) fn name_of(user: &str) -> GlobalName {
    format!("{user}@A1|{user}@A2|{user}@A3").parse().unwrap()
}

pub(crate) fn only(quorum: &Quorum) -> Policy {
    Policy::any_of(vec![quorum.clone()]).unwrap()
}

#[track_caller]
pub(crate) fn says<T, E: Display>(outcome: Result<T, E>, words: &str) {
    let Err(error) = outcome else {
        panic!("it succeeded, and should have said {words:?}")
    };
    assert!(
        error.to_string().contains(words),
        "it did not say {words:?}: {error}"
    );
}

/// The outcome of each audit record of a kind.
pub(crate) fn outcomes(store: &Store, kind: &str) -> Vec<String> {
    let events = store
        .audit_records(0, 1000)
        .unwrap()
        .into_iter()
        .map(|record| serde_json::from_str::<Value>(&record.event).unwrap());
    events
        .filter(|event| event["kind"] == kind)
        .map(|event| event["outcome"].as_str().unwrap().to_owned())
        .collect()
}

/// Makes every further write to the audit trail fail, and nothing else.
pub(crate) fn break_audit_trail(site: &TestSite) {
    let database = rusqlite::Connection::open(site.path().join("tessera.db")).unwrap();
    database.execute_batch("CREATE TRIGGER broken BEFORE INSERT ON tessera_audit BEGIN SELECT RAISE(ABORT, 'full'); END").unwrap();
}

fn https(address: SocketAddr) -> Endpoint {
    Endpoint::parse(&format!("https://{address}")).unwrap()
}
