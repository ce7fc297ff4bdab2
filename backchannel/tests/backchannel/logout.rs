use backchannel::{Courier, FaultCode, Message, Running};
use jiff::SignedDuration;
use tessera_store::{Handoffs, Session};

use crate::world::*;

/// Every party's server and courier.
fn connect_all(world: &World) -> (Vec<Running>, Vec<Courier>) {
    let mut servers = vec![world.start_bank(world.bank_server(&Runs::default()))];
    for (name, party) in [("planner", &world.planner), ("insurer", &world.insurer)] {
        let server = start(party.server());
        world.bank.point_at(name, server.address());
        servers.push(server);
    }
    let parties = [&world.bank, &world.planner, &world.insurer];
    (
        servers,
        parties
            .map(|party| Courier::start(party.client(), party.store.clone()).unwrap())
            .into(),
    )
}

/// Opens a session at the provider, whose cookie is the user's name.
fn sign_on(world: &World, name: &str, provider: &Party, user: &str) {
    let handoff = world.hand_off(name, user);
    let session = Session {
        issuer_id: id_of("bank"),
        subject: handoff.subject,
        reference: handoff.reference,
        issued: handoff.started,
        started: handoff.started,
        idle: SignedDuration::from_hours(2),
        expires: handoff.started + SignedDuration::from_hours(2),
        limit: handoff.started + SignedDuration::from_hours(8),
        extend_every: Some(SignedDuration::from_mins(1)),
        ..Session::default()
    };
    assert!(provider.store.open_session(user, &session).unwrap());
}

fn has_session(world: &World, provider: &Party, user: &str) -> bool {
    provider
        .store
        .session(user, world.clock.now())
        .unwrap()
        .is_some()
}

#[test]
fn signing_out_at_the_bank_ends_pulls_at_once_and_sessions_at_every_provider() {
    let world = World::new();
    let _running = connect_all(&world);
    sign_on(&world, "planner", &world.planner, "alice");
    sign_on(&world, "insurer", &world.insurer, "alice");
    sign_on(&world, "planner", &world.planner, "bob");
    let client = world.planner.client();
    client.call("bank", &pull("planner-alice")).unwrap();

    world
        .bank
        .store
        .end_handoffs(
            Handoffs::OfPortalSession("portal-alice"),
            world.clock.now(),
            |_| true,
        )
        .unwrap();
    assert_eq!(
        code(client.call("bank", &pull("planner-alice"))),
        FaultCode::NoSession
    );
    eventually(|| {
        !has_session(&world, &world.planner, "alice")
            && !has_session(&world, &world.insurer, "alice")
    });
    assert!(has_session(&world, &world.planner, "bob"));
}

#[test]
fn signing_out_at_a_provider_ends_only_that_hand_off() {
    let world = World::new();
    let _running = connect_all(&world);
    sign_on(&world, "planner", &world.planner, "alice");
    sign_on(&world, "insurer", &world.insurer, "alice");
    let client = world.planner.client();
    client
        .call(
            "bank",
            &Message::new("tessera.signed-out").subject("insurer-alice"),
        )
        .unwrap();

    world
        .planner
        .store
        .end_session("alice", world.clock.now(), |_| true)
        .unwrap();
    eventually(|| {
        client
            .call("bank", &pull("planner-alice"))
            .is_err_and(|it| it.reason() == "no_session")
    });
    world
        .insurer
        .client()
        .call("bank", &pull("insurer-alice"))
        .unwrap();
}

#[test]
fn built_in_operations_have_a_generous_limit_of_their_own() {
    let world = World::new();
    let limit = "partners.planner.backchannel.requests_per_minute";
    world.bank.site.set(limit, "1");
    let _server = world.start_bank(world.bank_server(&Runs::default()));
    let end = world.clock.now() + SignedDuration::from_mins(1);
    let store = &world.bank.store;
    store
        .draw_quota("built-in/https://planner.example", end, 59_998, u32::MAX)
        .unwrap();

    let client = world.planner.client();
    let sign_out = || client.call("bank", &Message::new("tessera.signed-out").subject("s"));
    sign_out().unwrap();
    sign_out().unwrap();
    assert_eq!(code(sign_out()), FaultCode::RateLimited);
}

#[test]
fn a_partner_cannot_log_out_the_users_of_another() {
    let world = World::new();
    let _running = connect_all(&world);
    let session = Session {
        issuer_id: id_of("other-bank"),
        subject: "s".into(),
        expires: jiff::Timestamp::MAX,
        limit: jiff::Timestamp::MAX,
        ..Session::default()
    };
    world.planner.store.open_session("carol", &session).unwrap();
    world
        .bank
        .client()
        .call("planner", &Message::new("tessera.logout").subject("s"))
        .unwrap();
    assert!(has_session(&world, &world.planner, "carol"));
    assert_eq!(
        code(
            world
                .bank
                .client()
                .call("planner", &Message::new("tessera.logout"))
        ),
        FaultCode::Malformed
    );
}

#[test]
fn activity_at_the_provider_extends_the_hand_off_up_to_the_banks_limit() {
    let world = World::new();
    let _running = connect_all(&world);
    sign_on(&world, "planner", &world.planner, "alice");
    let browse_after = |minutes: i64| {
        world.advance(minutes * 60);
        world
            .planner
            .store
            .touch_session("alice", world.clock.now())
            .unwrap()
            .unwrap();
        eventually(|| world.planner.store.letters(None, 1).unwrap().is_empty());
        world.planner.client().call("bank", &pull("planner-alice"))
    };
    for minutes in [19, 19, 19, 2] {
        browse_after(minutes).unwrap();
    }
    assert_eq!(code(browse_after(1)), FaultCode::NoSession);
    assert!(
        !has_session(&world, &world.planner, "alice"),
        "the bank's refusal ends the provider's session"
    );
}
