//! A provider session's life.

use tessera_keyring::Usage;
use tessera_token::message::{Inbound, SignOnRequest};

use crate::world::*;

#[test]
fn activity_keeps_a_session_until_the_earlier_of_both_sides_limits() {
    for side in ["provider", "bank"] {
        let world = World::new();
        match side {
            "provider" => world.acme.site.set("sessions.absolute", "1h"),
            _ => world.bank.site.set("sessions.hand_off_absolute", "1h"),
        }
        let mut browser = world.signed_on("alice");
        for _ in 0..5 {
            world.wait(11 * 60);
            assert!(has_session(&mut browser));
        }
        world.wait(5 * 60);
        assert_login(&browser.get(PAGE_X).unwrap(), true);

        // Credentials are still demanded once the session's row has gone.
        world.wait(60);
        world.acme.receiver.store().sweep(world.now()).unwrap();
        let login = browser.get(PAGE_X).unwrap();
        assert_login(&login, true);
        let asked = browser
            .trail()
            .iter()
            .find(|p| p.url.path() == "/tessera/sso");
        let query = Inbound::Query(asked.unwrap().url.query().unwrap());
        let request = SignOnRequest::receive(query, &world.bank.site.directory(), world.now());
        assert!(request.unwrap().message.force);
    }
}

#[test]
fn each_sign_on_gets_a_new_id_and_ends_the_old() {
    let world = World::new();
    let mut browser = world.signed_on("alice");
    let mut stolen = browser.clone();
    assert!(has_session(&mut stolen));
    browser.get(GO).unwrap();
    assert!(has_session(&mut browser));
    assert!(!has_session(&mut stolen));
}

#[test]
fn the_same_subject_from_two_banks_is_two_accounts() {
    let world = World::new();
    let union = world.add_bank("union");
    for bank in [&world.bank, &union] {
        bank.site.set("partners.acme.subject", "internal");
        let id = bank.site.directory().id().to_owned();
        let mut browser = world.browser();
        let login = browser.get(&format!("{id}/tessera/go/acme")).unwrap();
        let page = browser.submit(&login, &[("user", "1001")]).unwrap();
        assert_eq!(page.header("account").unwrap(), format!("{id}!1001"));
    }
}

#[test]
fn revoking_a_certificate_ends_the_sessions_it_opened_and_no_others() {
    let world = World::new();
    world.add_bank("union");
    let mut alice = world.signed_on("alice");
    let mut bob = world.browser();
    let login = bob.get("https://union.example/tessera/go/acme").unwrap();
    bob.submit(&login, &[("user", "bob")]).unwrap();

    let bank = world.bank.site.directory();
    let signer = bank.primary_key(Usage::Signing).certificate().fingerprint();
    world
        .acme
        .site
        .edit(|editor| editor.revoke(signer, "test", "stolen"));
    assert!(!has_session(&mut alice));
    assert!(has_session(&mut bob));

    assert_eq!(world.live_user("alice").unwrap(), "alice");
    world
        .bank
        .site
        .edit(|editor| editor.revoke(signer, "test", "stolen"));
    assert_eq!(world.live_user("alice"), None);
}

#[test]
fn removing_a_partner_or_giving_its_name_away_ends_its_sessions() {
    let world = World::new();
    let (mut alice, mut bob) = (world.signed_on("alice"), world.signed_on("bob"));
    world
        .acme
        .site
        .set("partners.bank.id", "https://other.example");
    assert!(!has_session(&mut alice));
    world.acme.site.edit(|editor| editor.unpin("bank", None));
    assert!(!has_session(&mut bob));
}

#[test]
fn both_sides_sweep_expired_rows_in_the_background() {
    let request = asp_receiver::Request::new("GET", "/tessera/metadata");
    for side in ["bank", "provider"] {
        let world = World::new();
        let store = match side {
            "bank" => world.bank.issuer.store(),
            _ => world.acme.receiver.store(),
        };
        store
            .use_once("test", "old", jiff::Timestamp::UNIX_EPOCH)
            .unwrap();
        // Expired by the test's clock, which is years ahead, but not by the real one.
        let soon = jiff::Timestamp::now() + jiff::SignedDuration::from_mins(1);
        store.use_once("test", "valid", soon).unwrap();
        match side {
            "bank" => assert!(world.bank.issuer.handle(&request).is_some()),
            _ => assert!(world.acme.receiver.handle(&request).is_some()),
        }
        tessera_tests::wait_until("the old row is gone", || {
            (!store.was_used("test", "old").unwrap()).then_some(())
        });
        assert!(store.was_used("test", "valid").unwrap());
    }
}
