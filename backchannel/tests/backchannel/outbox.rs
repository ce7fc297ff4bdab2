use std::sync::{Arc, Mutex};

use backchannel::{Courier, Message, Outbox, Reply, Server};

use crate::world::*;

type Received = Arc<Mutex<Vec<String>>>;

fn receiving(party: &Party) -> (Server, Received) {
    let received = Received::default();
    let notes = received.clone();
    let server = party.server().for_subject(note(), move |request, subject| {
        notes
            .lock()
            .unwrap()
            .push(format!("{subject} {}", request.element().text()?));
        Ok(Reply::xml(note_xml("")))
    });
    (server, received)
}

fn queue(world: &World, partner: &str, text: &str) -> Outbox {
    let outbox = Outbox::new(world.bank.store.clone());
    let message = Message::new("note").subject("s").body(note_xml(text));
    outbox.push(partner, &message, world.clock.now()).unwrap();
    outbox
}

fn courier(world: &World) -> Courier {
    Courier::start(world.bank.client(), world.bank.store.clone()).unwrap()
}

#[test]
fn a_push_waits_out_an_outage_and_then_arrives() {
    let world = World::new();
    let (server, received) = receiving(&world.planner);
    world
        .bank
        .point_at("planner", listen().local_addr().unwrap());
    let outbox = queue(&world, "planner", "a");
    let _courier = courier(&world);
    eventually(|| {
        outbox.list(None, 9).unwrap()[0]
            .last_error
            .contains("no answer from `planner`")
    });
    assert!(outbox.list(None, 9).unwrap()[0].due.unwrap() > world.clock.now());

    let server = start(server);
    world.bank.point_at("planner", server.address());
    world.advance(1);
    eventually(|| outbox.list(None, 9).unwrap().is_empty());
    assert_eq!(*received.lock().unwrap(), ["s a"]);
}

#[test]
fn a_partner_that_hangs_holds_up_no_other() {
    let world = World::new();
    let (silent, (server, received)) = (listen(), receiving(&world.planner));
    let server = start(server);
    world.bank.point_at("insurer", silent.local_addr().unwrap());
    world.bank.point_at("planner", server.address());
    for n in 0..20 {
        queue(&world, "insurer", &n.to_string());
    }
    let outbox = Outbox::new(world.bank.store.clone());
    let _courier = courier(&world);
    queue(&world, "planner", "a");
    eventually(|| received.lock().unwrap().len() == 1);
    assert!(
        outbox
            .list(Some("insurer"), 99)
            .unwrap()
            .iter()
            .all(|it| it.last_error.is_empty())
    );
}

#[test]
fn a_refused_push_is_stuck_until_an_operator_retries_it() {
    let world = World::new();
    let (server, received) = receiving(&world.planner);
    let server = start(server);
    world.bank.point_at("planner", server.address());
    world
        .planner
        .site
        .set("partners.bank.backchannel.operations", "[]");
    let outbox = queue(&world, "planner", "a");
    let _courier = courier(&world);
    eventually(|| outbox.list(None, 9).unwrap()[0].due.is_none());
    assert!(
        outbox.list(None, 9).unwrap()[0]
            .last_error
            .contains("not_granted")
    );

    world
        .planner
        .site
        .set("partners.bank.backchannel.operations", r#"["note"]"#);
    assert_eq!(
        outbox
            .retry(Some("planner"), None, world.clock.now())
            .unwrap(),
        1
    );
    eventually(|| received.lock().unwrap().len() == 1);
}

#[test]
fn two_couriers_deliver_each_push_once() {
    let world = World::new();
    let (server, received) = receiving(&world.planner);
    let server = start(server);
    world.bank.point_at("planner", server.address());
    for n in 0..100 {
        queue(&world, "planner", &n.to_string());
    }
    let outbox = Outbox::new(world.bank.store.clone());
    let _couriers = [courier(&world), courier(&world)];
    eventually(|| outbox.list(None, 1).unwrap().is_empty());
    let mut received = received.lock().unwrap().clone();
    assert_eq!(received.len(), 100);
    received.sort();
    received.dedup();
    assert_eq!(received.len(), 100);
}

#[test]
fn what_could_never_be_sent_is_not_queued() {
    let world = World::new();
    let outbox = Outbox::new(world.bank.store.clone());
    let push = |message| outbox.push("planner", &message, world.clock.now());
    assert_eq!(
        push(Message::new("note").id("1").body("<a/>")).unwrap(),
        "1"
    );
    for (message, words) in [
        (Message::new("note").id("1").body("<b/>"), "same id"),
        (Message::new("note").body("<a>"), "in the body"),
        (Message::new("note").id("two words"), "letters"),
        (Message::new("note").session("r"), "subject"),
        (Message::new("note").subject(""), "characters"),
        (Message::new("note").fields(["a"]), "pull"),
    ] {
        assert!(
            push(message).unwrap_err().to_string().contains(words),
            "{words}"
        );
    }
    assert!(outbox.discard("planner", "1").unwrap());
    assert!(outbox.list(None, 9).unwrap().is_empty());
}
