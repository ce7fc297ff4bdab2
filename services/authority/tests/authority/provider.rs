use std::net::TcpListener;
use std::thread;

use actix_web::{App, HttpServer, rt};
use asp_receiver::{Receiver, Reply, Request, SignedIn};
use jiff::{SignedDuration, Timestamp};
use serde_json::Value;
use tessera_authority::{Credential, Provider};
use tessera_keyring::Clock;
use tessera_keyring::testing::TestSite;
use tessera_threshold::access::{self, Challenge, Confirmation, Published};
use tessera_threshold::testing::TestQuorum;

use crate::world::{NAMES, World, break_audit_trail, keys_of, name_of, outcomes, says};

const ALICE: &str = "alice@A1|asmith@A2";

struct Vault {
    site: TestSite,
    receiver: Receiver,
    quorum: TestQuorum,
    clock: Clock,
}

impl Vault {
    fn new() -> Self {
        let (site, quorum, clock) = (
            TestSite::new("vault"),
            TestQuorum::new("retail"),
            Clock::fixed(Timestamp::now()),
        );
        quorum.enlist(&site);
        let receiver = Receiver::new(
            site.keyring(),
            tessera_store::Store::open(site.directory().store_url()).unwrap(),
        )
        .with_clock(clock.clone());
        receiver.store().link(None, ALICE, "1001").unwrap();
        Self {
            site,
            receiver,
            quorum,
            clock,
        }
    }

    fn send(&self, method: &str, path: &str, body: &str) -> Reply {
        self.receiver
            .handle(&Request::new(method, path).with_body(body))
            .unwrap()
    }

    fn request(&self, credential: &Credential) -> access::Request {
        let published: Published =
            serde_json::from_str(self.send("GET", "/tessera/policy", "").body()).unwrap();
        let challenge: Challenge =
            serde_json::from_str(self.send("POST", "/tessera/challenge", "").body()).unwrap();
        access::Request::new(
            credential,
            self.site.directory().url(),
            &published,
            challenge,
        )
        .unwrap()
    }

    /// The session's cookie, or the status and what the client is told.
    fn answer(&self, request: &access::Request) -> Result<String, String> {
        let reply = self.send(
            "POST",
            "/tessera/access",
            &serde_json::to_string(request).unwrap(),
        );
        assert_eq!(reply.header("set-cookie"), None);
        let Ok(confirmation) = serde_json::from_str::<Confirmation>(reply.body()) else {
            return Err(format!(
                "{} {}",
                reply.status(),
                serde_json::from_str::<Value>(reply.body()).unwrap()["error"]
            ));
        };
        let directory = self.site.directory();
        Ok(confirmation
            .verify(
                request,
                directory.url(),
                &Published::of(&directory).unwrap(),
            )
            .unwrap()
            .cookie)
    }

    fn enter(&self, name: &str) -> Result<String, String> {
        self.answer(&self.request(&self.quorum.sign_in(name, self.clock.now())))
    }

    fn user(&self, cookie: &str) -> Option<SignedIn> {
        self.receiver
            .session(&Request::new("GET", "/").with_header("cookie", cookie))
            .unwrap()
    }
}

#[test]
fn one_sign_in_opens_sessions_at_every_provider_with_that_quorum() {
    let (world, quorum) = World::new();
    let mut credential = None;
    for (name, account) in [("vault", "1001"), ("planner", "p-7")] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/app/", listener.local_addr().unwrap());
        let site = TestSite::at(name, &url);
        site.edit(|editor| {
            quorum.enlist(editor, &site.directory()).unwrap();
            Ok(())
        });
        let receiver = Receiver::open(site.path()).unwrap();
        let (routes, (started, handle)) = (receiver.clone(), std::sync::mpsc::channel());
        thread::spawn(move || {
            rt::System::new().block_on(async move {
                let server = HttpServer::new(move || App::new().configure(routes.routes()))
                    .workers(1)
                    .disable_signals();
                let server = server.listen(listener).unwrap().run();
                started.send(server.handle()).unwrap();
                server.await
            })
        });

        let provider = Provider::fetch(url.trim_end_matches('/')).unwrap();
        let sign_in = || {
            world
                .client()
                .sign_in(
                    provider.policy(),
                    &name_of("alice"),
                    &keys_of("alice", &NAMES),
                )
                .unwrap()
                .credential
        };
        let credential = credential.get_or_insert_with(sign_in);
        says(
            provider.access(credential),
            "says: your name is linked to no account here (reference ",
        );
        receiver
            .store()
            .link(None, &name_of("alice").to_string(), account)
            .unwrap();
        let session = provider.access(credential).unwrap();
        let user = receiver
            .session(&Request::new("GET", "/app/").with_header("cookie", session.cookie))
            .unwrap()
            .unwrap();
        assert_eq!(
            (user.subject(), user.partner(), user.global_name()),
            (account, "quorum:retail", Some("alice@A1|alice@A2|alice@A3"))
        );
        says(
            Provider::fetch(&format!("{url}elsewhere")),
            "is that its base URL",
        );
        drop(handle.recv().unwrap().stop(false));
    }
}

#[test]
fn a_challenge_is_answered_once_and_in_time() {
    let vault = Vault::new();
    let credential = vault.quorum.sign_in(ALICE, vault.clock.now());
    let (request, late) = (vault.request(&credential), vault.request(&credential));
    vault.answer(&request).unwrap();
    says(vault.answer(&request), "403 \"access is refused\"");
    vault.clock.advance(SignedDuration::from_secs(60));
    says(vault.answer(&late), "403");
    let directory = vault.site.directory();
    let invented = access::Request::new(
        &credential,
        directory.url(),
        &Published::of(&directory).unwrap(),
        Challenge::random(),
    );
    says(vault.answer(&invented.unwrap()), "403");
    let stray = vault.send("POST", "/tessera/access", r#""a secret""#);
    assert_eq!(stray.status(), 403);
    let trail = vault.receiver.store().audit_records(0, 100).unwrap();
    assert!(trail.iter().all(|it| !it.event.contains("a secret")));
    assert_eq!(
        vault
            .send("POST", "/tessera/access", &" ".repeat(20_000))
            .status(),
        403
    );
    assert_eq!(
        outcomes(vault.receiver.store(), "sign-on"),
        [
            "ok",
            "replayed",
            "replayed",
            "replayed",
            "malformed",
            "too_large"
        ]
    );
}

#[test]
fn the_whole_name_is_the_identity() {
    let vault = Vault::new();
    says(
        vault.enter("alice@A1|mallory@A2|mallory@A3"),
        "linked to no account",
    );
    says(
        vault.enter("alice@A1|asmith@A2|mallory@A3"),
        "linked to no account",
    );
    vault.site.set("policy.admit_unlinked", "true");
    let subject = |name| {
        vault
            .user(&vault.enter(name).unwrap())
            .unwrap()
            .subject()
            .to_owned()
    };
    assert_eq!(
        [subject("m@A3|m@A2"), subject(ALICE)],
        ["m@A2|m@A3", "1001"]
    );
}

#[test]
fn a_session_ends_with_its_certificate_its_link_or_its_quorum() {
    let endings: [&dyn Fn(&Vault); 5] = [
        &|vault| vault.clock.advance(SignedDuration::from_hours(1)),
        &|vault| {
            assert!(
                asp_receiver::unlink(
                    &vault.site.directory(),
                    vault.receiver.store(),
                    &ALICE.parse().unwrap(),
                    vault.clock.now()
                )
                .unwrap()
            )
        },
        &|vault| vault.site.set("policy.any_of", "[]"),
        &|vault| TestQuorum::new("retail").enlist(&vault.site),
        &|vault| {
            drop(vault.site.edit(|editor| {
                editor.revoke(
                    vault.quorum.quorum.certificate().fingerprint(),
                    "test",
                    "stolen",
                )
            }))
        },
    ];
    for end in endings {
        let vault = Vault::new();
        vault.site.set("sessions.idle", "2h");
        let cookie = vault.enter(ALICE).unwrap();
        assert!(vault.user(&cookie).is_some());
        end(&vault);
        assert!(vault.user(&cookie).is_none());
    }
}

#[test]
fn nobody_is_let_in_without_an_audit_record() {
    let vault = Vault::new();
    break_audit_trail(&vault.site);
    says(vault.enter(ALICE), "503");
}

#[test]
fn a_provider_without_a_policy_keeps_those_paths_for_its_application() {
    let site = TestSite::new("vault");
    assert!(
        !Receiver::open(site.path())
            .unwrap()
            .serves("/tessera/policy")
    );
}
