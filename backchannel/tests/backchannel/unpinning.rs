use backchannel::{Courier, FaultCode, Message, Outbox, OutboxError, Reply};

use crate::world::*;

/// The bank unpins the planner, and pins another organisation under that name.
fn give_name_away(world: &World) -> Party {
    let newcomer = Party::new("newcomer", &world.clock);
    world.bank.site.edit(|editor| editor.unpin("planner", None));
    world.bank.trust_as("planner", &newcomer);
    newcomer.trust(&world.bank);
    newcomer
}

#[test]
fn whoever_is_given_a_partners_name_cannot_pull_its_users_or_get_its_replies() {
    let world = World::new();
    let server = world
        .bank_server(&Runs::default())
        .for_subject(note(), |request, _| {
            Ok(Reply::xml(note_xml(request.idempotency_key())))
        });
    let server = world.start_bank(server);
    world.hand_off("planner", "alice");
    let push = Message::new("note")
        .id("n-1")
        .subject("s")
        .body(note_xml("a"));
    let first = world.planner.client().call("bank", &push).unwrap();

    let newcomer = give_name_away(&world);
    newcomer.point_at("bank", server.address());
    let client = newcomer.client();
    assert_eq!(
        code(client.call("bank", &pull("planner-alice"))),
        FaultCode::NoSession
    );
    assert_ne!(client.call("bank", &push).unwrap(), first);
}

#[test]
fn a_queued_push_follows_the_organisation_and_not_its_name() {
    let world = World::new();
    let outbox = Outbox::new(world.bank.store.clone());
    let push = Message::new("note").subject("s").body(note_xml("a"));
    outbox.push("planner", &push, world.clock.now()).unwrap();
    let newcomer = give_name_away(&world);
    let serve = |party: &Party, name| {
        let runs = Runs::default();
        let counted = runs.clone();
        let server = start(party.server().for_subject(note(), move |_, _| {
            Ok(Reply::xml(note_xml(counted.count())))
        }));
        world.bank.point_at(name, server.address());
        (server, runs)
    };
    let (_server, wrong) = serve(&newcomer, "planner");
    let _courier = Courier::start(world.bank.client(), world.bank.store.clone()).unwrap();
    let waiting = |partner| outbox.list(Some(partner), 1).unwrap();
    let id = id_of("planner");
    eventually(|| waiting(&id)[0].last_error.contains("not pinned"));
    assert!(waiting("planner").is_empty());

    world.bank.trust_as("old-planner", &world.planner);
    let (_server, right) = serve(&world.planner, "old-planner");
    eventually(|| {
        world.advance(1);
        waiting(&id).is_empty()
    });
    assert_eq!((wrong.total(), right.total()), (0, 1));
}

#[test]
fn a_push_for_a_name_that_nobody_has_is_not_queued() {
    let world = World::new();
    let outbox = Outbox::new(world.bank.store.clone());
    let outcome = outbox.push("later", &Message::new("note"), world.clock.now());
    assert!(matches!(outcome, Err(OutboxError::UnknownPartner { .. })));
}

#[test]
fn pinning_a_partner_again_brings_back_none_of_its_hand_offs() {
    let world = World::new();
    let record = || {
        let directory = world.bank.site.directory();
        tessera_audit::record_pins(&directory, &world.bank.store, world.clock.now()).unwrap();
    };
    record();
    world.hand_off("planner", "alice");
    world.hand_off("insurer", "alice");
    world.bank.site.edit(|editor| editor.unpin("planner", None));
    record();
    world.bank.trust(&world.planner);

    let _server = world.start_bank(world.bank_server(&Runs::default()));
    let again = world.planner.client().call("bank", &pull("planner-alice"));
    assert_eq!(code(again), FaultCode::NoSession);
    let other = world.insurer.client().call("bank", &pull("insurer-alice"));
    assert!(other.is_ok());
}
