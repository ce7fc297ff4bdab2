//! What reaches each side's audit trail.

use asp_receiver::{Request, Verification};
use serde_json::Value;
use tessera_store::Store;

use crate::world::*;

/// The records of one token, as "kind outcome".
fn trace(store: &Store, token_id: &str) -> Vec<String> {
    let records = store.audit_records_of(token_id).unwrap().into_iter();
    records
        .map(|record| {
            assert!(!record.event.contains("mail.example"), "{}", record.event);
            let event: Value = serde_json::from_str(&record.event).unwrap();
            let text = |name| event[name].as_str().unwrap();
            format!("{} {}", text("kind"), text("outcome"))
        })
        .collect()
}

/// The bank's last record must take back the hand-off before it.
pub(crate) fn assert_withdrawn(world: &World, cause: &str) {
    let store = world.bank.issuer.store();
    let records = store.audit_records(0, 100).unwrap();
    let last = records.iter().rfind(|it| !it.token.is_empty()).unwrap();
    let expected = ["hand-off ok", "hand-off withdrawn"];
    assert_eq!(trace(store, &last.token), expected);
    assert!(last.event.contains(&format!(r#""cause":"{cause}""#)));
}

#[test]
fn a_token_whose_session_cannot_be_stored_is_withdrawn_in_the_trail() {
    let world = World::new();
    let unstorable = sfi_issuer::User::new("al\0ice", "session", world.now());
    assert!(world.bank.issuer.issue("acme", &unstorable).is_err());
    assert_withdrawn(&world, "store_unavailable");
}

#[test]
fn both_trails_follow_a_token_from_hand_off_to_sign_out() {
    let world = World::new();
    let alice = world.user("alice").attribute("email", "alice@mail.example");
    let hand_off = world.bank.issuer.issue("acme", &alice).unwrap();
    let mut browser = world.browser();
    for _ in 0..2 {
        browser
            .post_from(GO, hand_off.url(), &[("token", hand_off.token())])
            .unwrap();
    }
    browser
        .post("https://acme.example/tessera/logout", &[])
        .unwrap();
    world.bank.issuer.sign_out_user("alice").unwrap();

    let id = hand_off.token_id();
    assert_eq!(
        trace(world.bank.issuer.store(), id),
        ["hand-off ok", "sign-out ok"]
    );
    assert_eq!(
        trace(world.acme.receiver.store(), id),
        ["sign-on ok", "sign-on replayed", "sign-out ok"]
    );
}

#[test]
fn refused_requests_that_bring_no_token_are_recorded_on_both_sides() {
    let world = World::new();
    let (issuer, receiver) = (&world.bank.issuer, &world.acme.receiver);
    let junk = |path| Request::new("POST", path).with_body("SAMLRequest=junk");
    drop(issuer.handle(&junk("/tessera/sso")));
    drop(issuer.handle(&Request::new("GET", "/tessera/go/nobody")));
    drop(receiver.handle(&junk("/tessera/slo")));
    drop(receiver.handle(&junk("/tessera/acs").with_body(vec![0; Request::MAX_BODY + 1])));
    let alice = world.user("alice");
    world.wait(1);
    issuer.sign_out_user("alice").unwrap();
    issuer.issue("acme", &alice).unwrap_err();

    for (store, reasons) in [
        (
            issuer.store(),
            &["malformed", "unknown_partner", "stale_sign_in"][..],
        ),
        (receiver.store(), &["malformed", "too_large"]),
    ] {
        let records = store.audit_records(0, 99).unwrap();
        let outcome = |event: &str| serde_json::from_str::<Value>(event).unwrap()["outcome"].take();
        let outcomes = records.iter().map(|record| outcome(&record.event));
        let refusals: Vec<_> = outcomes.filter(|it| it != "ok").collect();
        assert_eq!(refusals, reasons);
    }
}

#[test]
fn a_flood_of_refusals_is_counted_but_leaves_few_records() {
    let world = World::new();
    let (receiver, alice) = (&world.acme.receiver, world.user("alice"));
    let post = |token: &str, times| {
        let form = form_urlencoded::Serializer::new(String::new())
            .append_pair("token", token)
            .finish();
        let request = Request::new("POST", "/tessera/acs").with_body(form);
        (0..times).for_each(|_| drop(receiver.handle(&request)));
    };
    let of_junk = || {
        let records = receiver.store().audit_records(0, 1000).unwrap().into_iter();
        let events = records.map(|record| record.event);
        events
            .filter(|it| it.contains("malformed"))
            .collect::<Vec<_>>()
    };
    post("junk", 200);
    assert_eq!(of_junk().len(), 62);
    assert!(of_junk()[61].contains(r#""count":"128""#));
    let tallies = receiver.store().audit_tallies();
    assert!(
        tallies
            .iter()
            .any(|it| (it.outcome, it.count) == ("malformed", 200))
    );

    // Junk does not use up a signed token's share of records, nor one token another's.
    for _ in 0..2 {
        let hand_off = world.bank.issuer.issue("acme", &alice).unwrap();
        post(hand_off.token(), 20);
        assert_eq!(
            trace(receiver.store(), hand_off.token_id()).len(),
            1 + 10 + 1
        );
    }
    world.wait(60);
    post("junk", 1);
    assert_eq!(of_junk().len(), 63);
}

#[test]
fn verifying_by_hand_is_recorded_unless_it_is_a_dry_run() {
    let world = World::new();
    let hand_off = world
        .bank
        .issuer
        .issue("acme", &world.user("alice"))
        .unwrap();
    for (dry_run, accepted) in [(true, true), (false, true), (true, false), (false, false)] {
        let how = Verification::new().at(world.now()).dry_run(dry_run);
        assert_eq!(
            how.run(world.acme.site.path(), hand_off.token().as_bytes())
                .is_ok(),
            accepted
        );
    }
    let store = Store::open(world.acme.site.directory().store_url()).unwrap();
    assert_eq!(
        trace(&store, hand_off.token_id()),
        ["sign-on ok", "sign-on replayed"]
    );
}

#[test]
fn with_no_audit_trail_nobody_signs_on_but_signing_out_still_works() {
    let (world, database, _folder) = World::on_disk();
    let mut alice = world.signed_on("alice");
    let mut bob = world.customer("bob");
    let form = intercept(&mut bob, GO);
    database.execute_batch("DROP TABLE tessera_audit").unwrap();

    assert_eq!(deliver(&mut bob, &form).status, 503);
    assert!(!has_session(&mut bob));
    assert_eq!(world.customer("carol").get(GO).unwrap().status, 503);
    assert_eq!(world.live_user("carol"), None);

    assert_eq!(
        alice
            .post("https://bank.example/logout", &[])
            .unwrap()
            .status,
        200
    );
    assert_eq!(world.live_user("alice"), None);
}

#[test]
fn a_running_receiver_signs_checkpoints() {
    let world = World::new();
    world.signed_on("alice");
    tessera_tests::wait_until("there is a checkpoint", || {
        world
            .acme
            .receiver
            .store()
            .audit_checkpoints(1)
            .unwrap()
            .pop()
    });
}

#[test]
fn a_hand_offs_record_names_the_attributes_released() {
    let world = World::new();
    world.signed_on("alice");
    let records = world.bank.issuer.store().audit_records(0, 9).unwrap();
    let record = records.iter().find(|it| it.event.contains("hand-off"));
    let event = &record.unwrap().event;
    assert!(event.contains(r#""attributes":"email,name""#), "{event}");
    assert!(!event.contains("mail.example"), "{event}");
}

#[test]
fn a_subject_that_is_an_address_is_in_no_log_line() {
    let world = World::speaking("saml2");
    world.bank.site.set("partners.acme.saml.name_id", "email");
    let mut browser = world.signed_on("alice");
    browser.post("https://bank.example/logout", &[]).unwrap();
    let log = crate::log::text();
    assert!(log.contains("token accepted") && log.contains("session ended"));
    assert!(!log.contains("alice"), "{log}");
}
