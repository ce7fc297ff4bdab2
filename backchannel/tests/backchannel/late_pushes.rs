use std::sync::{Arc, Mutex};

use backchannel::{Courier, Fault, FaultCode, Message, Outbox, Reply, Running};
use jiff::{SignedDuration, Timestamp};
use tessera_keyring::Clock;
use tessera_store::Handoffs;

use crate::world::*;

const DAY: i64 = 24 * 3600;

/// For whom each push was, and whether it was late.
type Seen = Arc<Mutex<Vec<(String, bool)>>>;

fn serve(world: &World) -> (Running, Seen) {
    let seen = Seen::default();
    let noted = Arc::clone(&seen);
    let server = world
        .bank_server(&Runs::default())
        .for_user(note(), move |request, user| {
            noted.lock().unwrap().push((user.into(), request.is_late()));
            match &*request.element().text()? {
                "reject" => Err(Fault::rejected("the balance is 7")),
                _ => Ok(Reply::xml(note_xml("the balance is 7"))),
            }
        });
    (world.start_bank(server), seen)
}

fn push(text: &str) -> Message {
    Message::new("note")
        .subject("planner-alice")
        .body(note_xml(text))
}

fn send_dated(
    world: &World,
    time: Timestamp,
    message: &Message,
) -> Result<Reply, backchannel::CallError> {
    let client = world.planner.client().validating(note());
    client.clock(Clock::fixed(time)).call("bank", message)
}

fn sign_out(world: &World) {
    let store = &world.bank.store;
    store
        .end_handoffs(Handoffs::OfUser("alice"), world.clock.now(), |_| false)
        .unwrap();
}

#[test]
fn a_push_that_an_outage_delays_past_the_session_is_delivered_as_late() {
    let world = World::new();
    world.hand_off("planner", "alice");
    let outbox = Outbox::new(world.planner.store.clone());
    outbox.push("bank", &push("a"), world.clock.now()).unwrap();
    world.advance(3 * DAY);
    world.bank.store.sweep(world.clock.now()).unwrap();

    let (_server, seen) = serve(&world);
    let _courier = Courier::start(world.planner.client(), world.planner.store.clone()).unwrap();
    eventually(|| outbox.list(None, 1).unwrap().is_empty());
    assert_eq!(*seen.lock().unwrap(), [("alice".to_owned(), true)]);
    let records = world.bank.store.audit_records_of("token-planner-alice");
    assert!(records.unwrap()[0].event.contains(r#""late":"true""#));
}

#[test]
fn a_late_push_gets_nothing_that_the_handler_wrote() {
    let world = World::new();
    let written = world.hand_off("planner", "alice").started;
    let (_server, seen) = serve(&world);
    assert!(
        send_dated(&world, written, &push("a"))
            .unwrap()
            .body()
            .is_some()
    );
    world.advance(60);
    sign_out(&world);

    assert_eq!(
        send_dated(&world, written, &push("a")).unwrap(),
        Reply::empty()
    );
    let rejected = fault(send_dated(&world, written, &push("reject")));
    assert_eq!(rejected.code(), FaultCode::Rejected);
    assert!(!rejected.detail().contains('7'));
    let late: Vec<_> = seen.lock().unwrap().iter().map(|it| it.1).collect();
    assert_eq!(late, [false, true, true]);
}

#[test]
fn only_a_push_dated_within_that_partners_session_of_the_last_three_days_is_late() {
    let world = World::new();
    let started = world.hand_off("planner", "alice").started;
    let (_server, seen) = serve(&world);
    world.advance(600);
    sign_out(&world);
    world.advance(60);
    let at = |seconds| started + SignedDuration::from_secs(seconds);
    let refused = |time, message| code(send_dated(&world, time, &message)) == FaultCode::NoSession;

    assert!(refused(at(-31), push("before it began")));
    assert!(refused(at(600), push("after the sign-out")));
    assert!(refused(at(1), push("another session").session("other")));
    assert!(refused(at(1), pull("planner-alice")));
    let insurer = world.insurer.client().clock(Clock::fixed(at(1)));
    assert_eq!(code(insurer.call("bank", &push("a"))), FaultCode::NoSession);
    world.advance(3 * DAY - 61);
    send_dated(&world, at(599), &push("just in time")).unwrap();
    world.advance(1);
    assert!(refused(at(599), push("too late")));
    assert_eq!(seen.lock().unwrap().len(), 1);
}
