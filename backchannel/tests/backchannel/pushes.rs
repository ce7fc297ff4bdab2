use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use backchannel::replies::Push;
use backchannel::{Fault, FaultCode, Message, Reply, Server};
use tessera_store::Handoffs;

use crate::world::*;

fn push(text: &str) -> Message {
    Message::new("note")
        .id("n-1")
        .subject("planner-alice")
        .body(note_xml(text))
}

/// Answers with the number of the run.
fn counting(world: &World, runs: &Runs) -> Server {
    let runs = runs.clone();
    world.bank.server().for_user(note(), move |request, _| {
        let run = runs.count();
        match (&*request.element().text()?, run) {
            ("reject", _) => Err(Fault::rejected(format!("run {run}"))),
            ("invalid reply", _) => Ok(Reply::xml("<Wrong/>")),
            ("fail once", 1) => panic!("after the effect"),
            _ => Ok(Reply::xml(note_xml(format!(
                "{run} {} {}",
                request.idempotency_key(),
                request.in_doubt()
            )))),
        }
    })
}

#[test]
fn a_retry_gets_the_first_reply_from_any_node_even_after_logout() {
    let (world, runs) = (World::new(), Runs::default());
    world.hand_off("planner", "alice");
    let client = world.planner.client();
    let first_node = world.start_bank(counting(&world, &runs));
    let first = client.call("bank", &push("a")).unwrap();
    assert_eq!(
        first.body().unwrap(),
        note_xml("1 id:https://planner.example/n-1 false")
    );

    drop(first_node);
    let _second_node = world.start_bank(counting(&world, &runs));
    world
        .bank
        .store
        .end_handoffs(Handoffs::OfUser("alice"), world.clock.now(), |_| false)
        .unwrap();
    world.advance(3600);
    assert_eq!(client.call("bank", &push("a")).unwrap(), first);
    assert_eq!(
        code(client.call("bank", &push("a").id("n-2"))),
        FaultCode::NoSession
    );
    assert_eq!(runs.total(), 1);
}

#[test]
fn an_id_belongs_to_one_message_of_one_partner() {
    let (world, runs) = (World::new(), Runs::default());
    let _server = world.start_bank(counting(&world, &runs));
    world.hand_off("planner", "alice");
    world.hand_off("planner", "bob");
    world.hand_off("insurer", "alice");
    let client = world.planner.client();
    client.call("bank", &push("a")).unwrap();
    assert_eq!(code(client.call("bank", &push("b"))), FaultCode::IdReused);
    assert_eq!(
        code(client.call("bank", &push("a").subject("planner-bob"))),
        FaultCode::IdReused
    );
    let other = world
        .insurer
        .client()
        .call("bank", &push("a").subject("insurer-alice"))
        .unwrap();
    assert_eq!(
        other.body().unwrap(),
        note_xml("2 id:https://insurer.example/n-1 false")
    );
}

#[test]
fn a_push_sent_many_times_at_once_to_two_nodes_runs_once() {
    let (world, runs) = (World::new(), Runs::default());
    world.hand_off("planner", "alice");
    let nodes = [(); 2].map(|()| start(counting(&world, &runs)));
    let together = Barrier::new(16);
    thread::scope(|scope| {
        for node in nodes.iter().cycle().take(16) {
            let client = world
                .planner
                .client()
                .at(format!("https://{}", node.address()).parse().unwrap());
            let together = &together;
            scope.spawn(move || {
                client.ping("bank").unwrap();
                together.wait();
                match client.call("bank", &push("a")) {
                    Ok(reply) => assert_eq!(
                        reply.body().unwrap(),
                        note_xml("1 id:https://planner.example/n-1 false")
                    ),
                    refused => assert_eq!(code(refused), FaultCode::InProgress),
                }
            });
        }
    });
    assert_eq!(runs.total(), 1);
}

#[test]
fn a_final_fault_is_remembered_like_a_reply() {
    for (text, expected) in [
        ("reject", FaultCode::Rejected),
        ("invalid reply", FaultCode::InvalidReply),
    ] {
        let (world, runs) = (World::new(), Runs::default());
        let _server = world.start_bank(counting(&world, &runs));
        world.hand_off("planner", "alice");
        let [first, second] =
            [(); 2].map(|()| fault(world.planner.client().call("bank", &push(text))));
        assert_eq!((first.code(), &first, runs.total()), (expected, &second, 1));
    }
}

#[test]
fn after_a_failure_the_handler_is_told_that_the_push_is_in_doubt() {
    let world = World::new();
    let _server = world.start_bank(counting(&world, &Runs::default()));
    world.hand_off("planner", "alice");
    let client = world.planner.client();
    assert_eq!(
        code(client.call("bank", &push("fail once"))),
        FaultCode::Internal
    );
    assert_eq!(
        client
            .call("bank", &push("fail once"))
            .unwrap()
            .body()
            .unwrap(),
        note_xml("2 id:https://planner.example/n-1 true")
    );
}

#[test]
fn a_slow_handler_keeps_its_hold_on_the_push() {
    let (world, runs) = (World::new(), Runs::default());
    let (counted, finish) = (runs.clone(), Arc::new(Barrier::new(2)));
    let finished = finish.clone();
    let _server = world.start_bank(world.bank.server().for_subject(note(), move |_, _| {
        if counted.count() == 1 {
            finished.wait();
        }
        Ok(Reply::xml(note_xml("done")))
    }));
    let client = world.planner.client();
    let retry = thread::scope(|scope| {
        scope.spawn(|| client.call("bank", &push("a")).unwrap());
        eventually(|| runs.total() == 1);
        world.advance(600);
        let message = push("a");
        let content = ["note", "planner-alice", "", &note_xml("a")];
        let row = Push::new(&world.bank.store, &id_of("planner"), "n-1", &content).unwrap();
        let held = || row.earlier(world.clock.now()).unwrap().is_some();
        let renewed = (0..1000).any(|_| {
            thread::sleep(Duration::from_millis(10));
            held()
        });
        let retry = renewed.then(|| client.call("bank", &message));
        finish.wait();
        retry
    });
    assert_eq!(
        (code(retry.unwrap()), runs.total()),
        (FaultCode::InProgress, 1)
    );
}

#[test]
fn a_push_from_beyond_the_servers_memory_is_refused() {
    let (world, runs) = (World::new(), Runs::default());
    let _server = world.start_bank(counting(&world, &runs));
    world.hand_off("planner", "alice");
    for hours in [-30 * 24 - 1, 25] {
        let then = tessera_keyring::Clock::fixed(
            world.clock.now() + jiff::SignedDuration::from_hours(hours),
        );
        assert_eq!(
            code(world.planner.client().clock(then).call("bank", &push("a"))),
            FaultCode::Stale
        );
    }
    assert_eq!(runs.total(), 0);
}
