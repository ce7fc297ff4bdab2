use backchannel::{Courier, Fault, FaultCode, Message, Outbox, Reply, Store};
use tessera_store::Notice;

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
    for table in ["tessera_audit", "tessera_handoffs", "tessera_counters"] {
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

#[test]
fn a_pulls_record_names_the_fields_that_were_returned() {
    let world = World::new();
    let released = r#"["owner", "balance", "never-there"]"#;
    world.bank.site.set("partners.planner.release", released);
    let _server = world.start_bank(world.bank_server(&Runs::default()));
    world.hand_off("planner", "alice");
    for fields in [&[][..], &["owner", "never-there"], &["tax-id"]] {
        let message = pull("planner-alice").fields(fields.iter().copied());
        _ = world.planner.client().call("bank", &message);
    }
    let records = world.bank.store.audit_records_of("token-planner-alice");
    let [widest, narrow, refused] = &records.unwrap()[..] else {
        panic!("not three records");
    };
    assert!(widest.event.contains(r#""fields":"balance,owner""#));
    assert!(narrow.event.contains(r#""fields":"owner""#));
    assert!(refused.event.contains(r#""requested":"tax-id""#));
    assert!(!refused.event.contains(r#""fields""#));
}

#[test]
fn a_rejection_that_quotes_a_customer_is_in_neither_log_nor_database() {
    const IBAN: &str = "DE02120300000000202051";
    let mut world = World::on_disk();
    world.planner.store = Store::open(world.planner.site.directory().store_url()).unwrap();
    let server = world.bank.server().for_subject(note(), |request, _| {
        Err(Fault::rejected(format!(
            "{} is closed",
            request.element().text()?
        )))
    });
    let _server = world.start_bank(server);
    let (outbox, store) = (
        Outbox::new(world.planner.store.clone()),
        &world.planner.store,
    );
    let push = Message::new("note")
        .id("quoting")
        .subject("s")
        .body(note_xml(IBAN));
    outbox.push("bank", &push, world.clock.now()).unwrap();
    let _courier = Courier::start(world.planner.client(), store.clone()).unwrap();
    eventually(|| {
        log()
            .lines()
            .any(|it| it.contains("stuck") && it.contains("quoting"))
    });

    assert!(outbox.list(None, 1).unwrap()[0].last_error.contains(IBAN));
    assert!(!log().contains(IBAN));
    for party in [&world.bank, &world.planner] {
        for file in ["tessera.db", "tessera.db-wal"] {
            let bytes = std::fs::read(party.site.path().join(file)).unwrap();
            assert!(!String::from_utf8_lossy(&bytes).contains(IBAN), "{file}");
        }
    }
}

#[test]
fn a_pull_and_a_notice_commit_once_and_a_push_twice() {
    let world = World::on_disk();
    let server = world.bank_server(&Runs::default());
    let _server = world.start_bank(server.for_user(note(), |_, _| Ok(Reply::xml(QUERY))));
    world.hand_off("planner", "alice");
    let (client, store) = (world.planner.client(), &world.bank.store);
    // Quota draws and upkeep commit now and then, so the cheapest of a few calls counts.
    let commits = |operation: &str, body: Option<&str>| {
        let call = |_| {
            let message = Message::new(operation).subject("planner-alice");
            let before = store.commits();
            let message = body.into_iter().fold(message, Message::body);
            client.call("bank", &message).unwrap();
            store.commits() - before
        };
        (0..4).map(call).min().unwrap()
    };
    assert_eq!(commits("holdings", Some(QUERY)), 1);
    assert_eq!(commits("note", Some(&note_xml("a"))), 2);
    for notice in [Notice::Extend, Notice::Logout, Notice::SignedOut] {
        assert_eq!(commits(notice.operation(), None), 1);
    }
}

#[test]
fn without_the_audit_trail_an_answer_is_withheld_but_its_effect_stands() {
    let (world, runs) = (World::on_disk(), Runs::default());
    let counted = runs.clone();
    let _server = world.start_bank(world.bank.server().for_subject(note(), move |_, _| {
        Ok(Reply::xml(note_xml(counted.count())))
    }));
    let handoff = world.hand_off("planner", "alice");
    world.drop_table("tessera_audit");
    let push = Message::new("note").subject("s").body(note_xml("a"));
    let signed_out = Message::new(Notice::SignedOut.operation()).subject("planner-alice");
    for message in [&push, &push, &signed_out] {
        world.advance(10);
        let outcome = world.planner.client().call("bank", message);
        assert_eq!(code(outcome), FaultCode::Unavailable);
    }
    let (store, now) = (&world.bank.store, world.clock.now());
    let live = store.live_handoffs(&handoff.partner_id, &handoff.subject, None, now);
    assert_eq!((runs.total(), live.unwrap().len()), (1, 0));
}
