//! Logout and extension all the way, over a real back channel on loopback.

use std::net::TcpListener;

use backchannel::{Client, Courier, Running, Server};
use tessera_keyring::Keyring;
use tessera_store::Store;
use tessera_tests::wait_until;

use crate::world::*;

fn connect(world: &World) -> [(Running, Courier); 2] {
    let start = |keyring: &Keyring, store: &Store| {
        let server = Server::new(keyring.clone(), store.clone()).clock(world.clock.clone());
        let client = Client::new(keyring.clone()).clock(world.clock.clone());
        let running = server.start(TcpListener::bind("127.0.0.1:0").unwrap());
        (
            running.unwrap(),
            Courier::start(client, store.clone()).unwrap(),
        )
    };
    let bank = start(world.bank.issuer.keyring(), world.bank.issuer.store());
    let acme = start(world.acme.receiver.keyring(), world.acme.receiver.store());
    let url = |running: &Running| format!("https://{}", running.address());
    world
        .bank
        .site
        .set("partners.acme.backchannel_url", &url(&acme.0));
    world
        .acme
        .site
        .set("partners.bank.backchannel_url", &url(&bank.0));
    [bank, acme]
}

fn delivered(store: &Store) {
    wait_until("the outbox is empty", || {
        store.letters(None, 1).unwrap().is_empty().then_some(())
    });
}

#[test]
fn signing_out_on_either_side_ends_the_session_on_the_other() {
    for format in FORMATS {
        let world = World::speaking(format);
        let _services = connect(&world);
        let (mut alice, mut bob) = (world.signed_on("alice"), world.signed_on("bob"));

        // The browser does not reach acme, so only the notice can end the session.
        world.down.lock().unwrap().push("https://acme.example");
        alice.post("https://bank.example/logout", &[]).unwrap();
        world.down.lock().unwrap().clear();
        delivered(world.bank.issuer.store());
        assert!(!has_session(&mut alice));
        assert!(has_session(&mut bob) && world.live_user("bob").is_some());

        bob.post("https://acme.example/tessera/logout", &[])
            .unwrap();
        delivered(world.acme.receiver.store());
        assert_eq!(world.live_user("bob"), None);
    }
}

#[test]
fn activity_at_the_provider_extends_the_hand_off_up_to_the_banks_limit() {
    let world = World::new();
    world.bank.site.set("sessions.hand_off_absolute", "30m");
    let _services = connect(&world);
    let mut browser = world.signed_on("alice");
    for _ in 0..2 {
        world.wait(14 * 60);
        assert!(has_session(&mut browser));
        delivered(world.acme.receiver.store());
    }
    assert!(world.live_user("alice").is_some());
    world.wait(2 * 60);
    assert_eq!(world.live_user("alice"), None);
    assert!(!has_session(&mut browser));
}
