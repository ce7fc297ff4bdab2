use backchannel::{FaultCode, Message, Reply};

use crate::world::*;

#[test]
fn pulls_pushes_refusals_and_logouts_are_in_the_audit_trail_without_their_bodies() {
    let world = World::new();
    let server = world
        .bank_server(&Runs::default())
        .for_user(note(), |_, _| Ok(Reply::xml(note_xml("secret"))));
    let _server = world.start_bank(server);
    world.hand_off("planner", "alice");
    let invalid = pull("planner-alice").body("<Query xmlns='urn:test'><year>secret</year></Query>");
    let push = Message::new("note")
        .subject("planner-alice")
        .body(note_xml("secret"));
    for message in [
        pull("planner-alice"),
        invalid,
        push,
        Message::new("tessera.signed-out").subject("planner-alice"),
    ] {
        _ = world.planner.client().call("bank", &message);
    }

    let records = world
        .bank
        .store
        .audit_records_of("token-planner-alice")
        .unwrap();
    let expected = [
        ("pull", "ok"),
        ("pull", "invalid_body"),
        ("push", "ok"),
        ("sign-out", "ok"),
    ];
    assert_eq!(records.len(), expected.len());
    for (record, (kind, outcome)) in records.iter().zip(expected) {
        let parts = [
            format!(r#""kind":"{kind}""#),
            format!(r#""outcome":"{outcome}""#),
            r#""partner":"planner""#.into(),
        ];
        assert!(
            parts.iter().all(|part| record.event.contains(part))
                && !record.event.contains("secret"),
            "{record:?}"
        );
    }
}

#[test]
fn an_idle_reply_leaves_no_record_unless_it_is_a_push_a_fault_or_about_a_user() {
    let world = World::new();
    let idle = |xml: &str| Ok(Reply::xml(xml).idle());
    let bank = || world.bank.server();
    let whole = || holdings().whole_reply();
    let poll = || Message::new("holdings").body(QUERY);
    let recorded = |server, message: Message| {
        let _server = world.start_bank(server);
        let outcome = world.planner.client().call("bank", &message.id("m-1"));
        let records = world.bank.store.audit_records(0, 100).unwrap();
        let calls = records.iter().filter(|record| record.event.contains("m-1"));
        (outcome.is_ok(), calls.count())
    };

    let server = bank().without_user(whole(), move |_| idle(QUERY));
    assert_eq!(recorded(server, poll()), (true, 0));
    let server = bank().for_subject(whole(), move |_, _| idle(QUERY));
    assert_eq!(recorded(server, poll().subject("s")), (true, 1));
    let server = bank().without_user(note(), move |_| idle(QUERY));
    let push = Message::new("note").body(note_xml("a"));
    assert_eq!(recorded(server, push), (true, 2));
    let server = bank().without_user(whole(), move |_| idle("<invalid/>"));
    assert!(matches!(recorded(server, poll()), (false, 3..)));
}

#[test]
fn nothing_is_served_while_the_store_fails() {
    for table in ["tessera_audit", "tessera_handoffs", "tessera_quotas"] {
        let world = World::on_disk();
        let _server = world.start_bank(world.bank_server(&Runs::default()));
        world.hand_off("planner", "alice");
        world.drop_table(table);
        assert_eq!(
            code(world.planner.client().call("bank", &pull("planner-alice"))),
            FaultCode::Unavailable
        );
    }
    let line = crate::world::logged("withheld=true");
    assert!(line.contains("partner=\"planner\""), "{line}");
}
