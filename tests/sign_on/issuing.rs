//! Subjects, attributes and the issuer's own checks.

use std::sync::Arc;

use asp_receiver::{Accepted, Verification};
use jiff::SignedDuration;
use sfi_issuer::{Error, LocalPath, Request, Signer, Step, User};
use tessera_keyring::{Certificate, Directory, KeySpec, Partner, Usage, testing};
use tessera_token::{SignRequest, SignerError};

use crate::log;
use crate::world::*;

fn opened(world: &World, user: &User) -> Accepted {
    let hand_off = world.bank.issuer.issue("acme", user).unwrap();
    let verification = Verification::new().at(world.now());
    verification
        .run(world.acme.site.path(), hand_off.token().as_bytes())
        .unwrap()
}

#[test]
fn each_partner_gets_its_own_kind_of_subject_and_the_bank_maps_it_back() {
    let world = World::new();
    world.add_provider("zenith", "native");
    let issuer = &world.bank.issuer;
    let mut seen = vec![issuer.subject("zenith", "alice").unwrap()];
    for mode in ["pseudonym", "random", "internal"] {
        world.bank.site.set("partners.acme.subject", mode);
        let subject = opened(&world, &world.user("alice")).subject().to_owned();
        assert_eq!(subject, opened(&world, &world.user("alice")).subject());
        assert_eq!(subject == "alice", mode == "internal");
        assert_eq!(issuer.user_of("acme", &subject).unwrap().unwrap(), "alice");
        assert_eq!(issuer.user_of("zenith", &subject).unwrap(), None);
        assert!(!seen.contains(&subject));
        seen.push(subject);
    }
}

#[test]
fn an_unreleased_attribute_is_an_error_unless_merely_offered() {
    let world = World::new();
    let user = world.user("alice").attribute("salary", "1");
    let error = world.bank.issuer.issue("acme", &user).unwrap_err();
    assert!(error.to_string().contains("salary"), "{error}");
    assert_eq!(world.live_user("alice"), None);

    let user = world
        .user("alice")
        .offer("salary", "1")
        .offer("name", "Zoë")
        .attribute("name", "Z");
    let token = opened(&world, &user);
    assert_eq!(token.attributes().keys().collect::<Vec<_>>(), ["name"]);
    assert_eq!(token.attributes()["name"], ["Z", "Zoë"]);
}

#[test]
fn a_portals_mistakes_are_errors_and_not_tokens() {
    let world = World::new();
    let issue = |user| world.bank.issuer.issue("acme", &user).unwrap_err();
    let now = world.now();
    assert!(matches!(
        issue(User::new("", "s", now)),
        Error::Empty { what: "user id" }
    ));
    assert!(matches!(
        issue(User::new("alice", "", now)),
        Error::Empty { .. }
    ));
    let tomorrow = now + SignedDuration::from_hours(24);
    assert!(matches!(
        issue(User::new("alice", "s", tomorrow)),
        Error::SignInInFuture { .. }
    ));
}

#[test]
fn an_unknown_partner_in_a_link_is_not_found_and_names_no_others() {
    let world = World::new();
    let page = world.customer("alice").get(&format!("{GO}x")).unwrap();
    assert_refused(&page, "unknown_partner");
    assert!(page.status == 404 && !page.body.contains("acme"));
}

#[test]
fn both_logs_have_the_token_id_and_neither_a_secret() {
    let world = World::new();
    let mut browser = world.customer("alice");
    let form = intercept(&mut browser, GO);
    deliver(&mut browser, &form);
    let log = log::text();
    let id_in = |event: &str| {
        let line = log.lines().find(|line| line.contains(event)).unwrap();
        line.split("token_id=")
            .nth(1)
            .unwrap()
            .split(' ')
            .next()
            .unwrap()
    };
    assert_eq!(id_in("token issued"), id_in("token accepted"));
    assert_eq!(id_in("token issued"), id_in("session opened"));

    let cookies = browser
        .trail()
        .iter()
        .filter_map(|page| page.header("set-cookie"));
    let secrets = cookies.map(|cookie| cookie.split(['=', ';']).nth(1).unwrap());
    for secret in secrets.chain([form.field("token").unwrap(), "alice@mail.example"]) {
        assert!(!log.contains(secret), "{secret}");
    }
}

#[test]
fn a_long_return_address_is_left_out_of_saml_only() {
    let page = LocalPath::parse(&"/a".repeat(41)).unwrap();
    for format in FORMATS {
        let world = World::speaking(format);
        let hand_off = world
            .bank
            .issuer
            .issue("acme", &world.user("alice"))
            .unwrap();
        let carried = hand_off
            .return_to(&page)
            .page()
            .body()
            .contains("RelayState");
        assert_eq!(carried, format == "native");
    }
}

/// Has a certificate, and fails to sign with the evidence it was given as the cause.
struct Absent(Certificate);

impl Signer for Absent {
    fn certificate(&self, _: &Directory, _: &Partner) -> Result<Certificate, SignerError> {
        Ok(self.0.clone())
    }

    fn sign(&self, request: &SignRequest<'_>) -> Result<Vec<u8>, SignerError> {
        Err(String::from_utf8_lossy(request.evidence).into())
    }
}

#[test]
fn another_signer_gets_the_evidence_and_replaces_the_published_certificate() {
    let world = World::new();
    let certificate = testing::certificate("remote", &testing::key("remote", KeySpec::P256));
    let issuer = world
        .bank
        .issuer
        .clone()
        .with_signer(Arc::new(Absent(certificate.clone())));

    let error = issuer
        .issue("acme", &world.user("alice").evidence("proof".into()))
        .unwrap_err();
    assert!(error.to_string().contains("proof"), "{error}");
    assert_eq!(issuer.failure(&error).status(), 503);

    let Some(Step::Reply(reply)) = issuer.handle(&Request::new("GET", "/tessera/metadata")) else {
        panic!("no metadata");
    };
    let mut listed = tessera_metadata::import(reply.body().as_bytes(), None)
        .unwrap()
        .profile
        .certificates;
    listed.retain(|(usage, _)| *usage == Usage::Signing);
    assert_eq!(listed, [(Usage::Signing, certificate)]);
}

#[test]
fn a_pseudonym_outlives_the_signing_key() {
    let world = World::new();
    let before = opened(&world, &world.user("alice"));
    let bank = &world.bank.site;
    bank.edit(|editor| editor.stage(Usage::Signing, &testing::new_key("next", Usage::Signing)));
    bank.edit(|editor| editor.revoke(before.signed_by(), "test", "replaced"));
    world.acme.site.pin(bank);

    let after = opened(&world, &world.user("alice"));
    assert_ne!(after.signed_by(), before.signed_by());
    assert_eq!(after.subject(), before.subject());
}

#[test]
fn a_waiting_request_is_not_answered_to_the_next_holder_of_its_partners_name() {
    let world = World::new();
    let mut browser = world.browser();
    let login = browser.get(PAGE_X).unwrap();
    let site = &world.bank.site;
    site.set("partners.acme.id", "https://newcomer.example");
    let page = browser.submit(&login, &[("user", "alice")]).unwrap();
    assert_refused(&page, "unknown_partner");
}
