//! Logout and extension, as far as the outbox.

use std::sync::Arc;

use asp_receiver::Request;
use sfi_issuer::{Error, Issuer, LocalPath, Signer};
use tessera_keyring::{Certificate, Directory, Partner};
use tessera_store::Store;
use tessera_token::{DirectorySigner, SignRequest, SignerError};

use crate::audit::assert_withdrawn;
use crate::world::*;

const LOGOUT: &str = "https://acme.example/tessera/logout";

fn with_back_channel() -> World {
    let world = World::new();
    world
        .bank
        .site
        .set("partners.acme.backchannel_url", "https://acme.example:8443");
    world
        .acme
        .site
        .set("partners.bank.backchannel_url", "https://bank.example:8443");
    world
}

/// Each queued notice, as "partner operation".
fn outbox(store: &Store) -> Vec<String> {
    let directory = store.directory().unwrap();
    let letters = store.letters(None, 100).unwrap().into_iter();
    let mut notices: Vec<_> = letters
        .map(|queued| {
            format!(
                "{} {}",
                directory.name_of(&queued.letter.partner_id),
                queued.letter.operation
            )
        })
        .collect();
    notices.sort();
    notices
}

#[test]
fn signing_out_at_the_bank_ends_pulls_and_queues_a_notice_for_each_provider() {
    let world = with_back_channel();
    world.add_provider("zenith", "native");
    world.bank.site.set(
        "partners.zenith.backchannel_url",
        "https://zenith.example:8443",
    );
    world.signed_on("bob");
    let mut alice = world.signed_on("alice");
    alice.get("https://bank.example/tessera/go/zenith").unwrap();

    let page = alice.post("https://bank.example/logout", &[]).unwrap();
    assert_shows(&page, "https://bank.example/", "welcome");
    assert_eq!(world.live_user("alice"), None);
    assert_eq!(world.live_user("bob").unwrap(), "bob");
    assert_eq!(
        outbox(world.bank.issuer.store()),
        ["acme tessera.logout", "zenith tessera.logout"]
    );
}

#[test]
fn signing_a_user_out_everywhere_bars_their_portal_sessions_until_a_new_sign_in() {
    let world = with_back_channel();
    let mut phone = world.signed_on("alice");
    world.signed_on("alice");
    assert_eq!(world.bank.issuer.sign_out_user("alice").unwrap(), 2);
    assert_eq!(world.live_user("alice"), None);

    let login = phone.get(GO).unwrap();
    assert_login(&login, true);
    assert_shows(
        &phone.submit(&login, &[("user", "alice")]).unwrap(),
        HOME,
        "alice",
    );
}

/// Signs alice out while her token is being signed.
struct Overtaken(Issuer);

impl Signer for Overtaken {
    fn certificate(&self, own: &Directory, to: &Partner) -> Result<Certificate, SignerError> {
        DirectorySigner.certificate(own, to)
    }

    fn sign(&self, request: &SignRequest<'_>) -> Result<Vec<u8>, SignerError> {
        let _ = self.0.sign_out("session of alice", &LocalPath::default())?;
        DirectorySigner.sign(request)
    }
}

#[test]
fn a_sign_out_that_overtakes_a_hand_off_stops_it() {
    let world = World::new();
    let alice = world.user("alice");
    world.wait(1);
    let signer = Arc::new(Overtaken(world.bank.issuer.clone()));
    let outcome = world
        .bank
        .issuer
        .clone()
        .with_signer(signer)
        .issue("acme", &alice);
    assert!(matches!(outcome, Err(Error::StaleSignIn { .. })));
    assert_eq!(world.live_user("alice"), None);
    assert_withdrawn(&world, "stale_sign_in");
}

#[test]
fn a_logout_that_overtakes_the_token_leaves_no_session() {
    let world = World::new();
    let mut browser = world.customer("alice");
    let form = intercept(&mut browser, GO);
    let subject = world.bank.issuer.subject("acme", "alice").unwrap();
    let store = world.acme.receiver.store();
    store
        .end_sessions(
            "https://bank.example",
            &subject,
            None,
            world.now(),
            world.now(),
        )
        .unwrap();
    assert_refused(&deliver(&mut browser, &form), "session_ended");
}

#[test]
fn signing_out_at_a_provider_ends_the_session_and_queues_a_notice() {
    let world = with_back_channel();
    let mut browser = world.signed_on("alice");
    let mut copy = browser.clone();
    let page = browser.post(LOGOUT, &[]).unwrap();
    assert!(page.body.contains("You have signed out"));
    assert!(!has_session(&mut copy));
    assert_eq!(
        outbox(world.acme.receiver.store()),
        ["bank tessera.signed-out"]
    );
}

#[test]
fn another_site_cannot_sign_the_user_out() {
    let world = World::new();
    let mut browser = world.signed_on("alice");
    let guess = [("proof", "0")];
    let attempts = [
        browser.get(LOGOUT).unwrap(),
        browser
            .post_from("https://evil.example/", LOGOUT, &guess)
            .unwrap(),
        // The same site, so the cookie is sent, but another origin.
        browser
            .post_from("https://acme.example:444/", LOGOUT, &guess)
            .unwrap(),
    ];
    assert!(attempts.iter().all(|page| page.body.contains("Sign out?")));
    assert!(has_session(&mut browser));

    // With no proof of origin, the confirmation page's own field does it.
    let form = attempts[0].form().unwrap();
    let proof = [("proof", form.field("proof").unwrap())];
    browser
        .post_from("https://acme.example:444/", LOGOUT, &proof)
        .unwrap();
    assert!(!has_session(&mut browser));
}

#[test]
fn without_fetch_metadata_the_origin_header_decides() {
    let world = World::new();
    let mut browser = world.signed_on("alice");
    let cookie = session_cookie(&browser);
    for (origin, survives) in [("null", true), ("https://acme.example", false)] {
        let request = Request::new("POST", "/tessera/logout")
            .with_header("cookie", &cookie)
            .with_header("origin", origin);
        world.acme.receiver.handle(&request).map(drop).unwrap();
        assert_eq!(has_session(&mut browser), survives);
    }
}

#[test]
fn an_active_session_queues_an_extension_only_where_there_is_a_back_channel() {
    for (world, expected) in [(World::new(), 0), (with_back_channel(), 1)] {
        let mut browser = world.signed_on("alice");
        assert_eq!(outbox(world.acme.receiver.store()), [""; 0]);
        world.wait(61);
        assert!(has_session(&mut browser) && has_session(&mut browser));
        let notices = outbox(world.acme.receiver.store());
        assert_eq!(notices, vec!["bank tessera.extend"; expected]);
    }
}

#[test]
fn a_hand_off_session_lapses_unless_it_is_extended() {
    let world = World::new();
    world.signed_on("alice");
    world.wait(19 * 60);
    assert!(world.live_user("alice").is_some());
    world.wait(61);
    assert_eq!(world.live_user("alice"), None);
}
