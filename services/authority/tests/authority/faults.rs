use std::fs;
use std::net::TcpListener;
use std::time::Duration;

use jiff::SignedDuration;
use serde_json::{Value, json};
use tessera_authority::{Error, Policy};
use tessera_threshold::{Bytes, Fault, Statement, transcript};

use crate::world::{NAMES, World, key_of, keys_of, name_of, says};

#[test]
fn a_hung_authority_is_not_waited_for() {
    let (mut world, frost) = World::new();
    let rsa = world.import(&world.deal("dealt"));
    world.stop(0);
    let _never_answers = TcpListener::bind(world.nodes[0].ports[0]).unwrap();
    for quorum in [frost, rsa] {
        // Had it been waited for, it would have timed out, and be among the faults.
        let signed_in = world.sign_in(&quorum, &NAMES).unwrap();
        assert_eq!(
            (signed_in.signers, signed_in.faults.is_empty()),
            (vec!["A2".to_owned(), "A3".to_owned()], true)
        );
    }
}

#[test]
fn the_next_quorum_is_tried_and_then_the_missing_are_named() {
    let (mut world, _) = World::new();
    let policy = Policy::any_of(vec![
        world.generate("first", &["A1", "A2"]),
        world.generate("second", &["A2", "A3"]),
    ])
    .unwrap();
    world.stop(0);
    let signed_in = world
        .client()
        .sign_in(&policy, &name_of("alice"), &keys_of("alice", &NAMES))
        .unwrap();
    assert_eq!(signed_in.quorum.name(), "second");
    assert!(matches!(
        signed_in.passed_over[0].faults.of("A1"),
        Some(Fault::Unreachable(_))
    ));

    world.stop(2);
    let _never_answers = TcpListener::bind(world.nodes[2].ports[0]).unwrap();
    let hasty = world.client().timeout(Duration::from_millis(700));
    let error = hasty
        .sign_in(&policy, &name_of("alice"), &keys_of("alice", &NAMES))
        .unwrap_err();
    assert!(matches!(&error, Error::NoQuorum(shortfalls) if shortfalls.len() == 2));
    says(
        Err::<(), _>(&error),
        "`first` needs 2 of A1, A2: A1 is unavailable",
    );
    says(Err::<(), _>(&error), "A3 did not answer in time");
}

#[test]
fn an_authority_stops_signing_for_a_quorum_that_it_has_revoked_or_left() {
    let (world, quorum) = World::new();
    world.nodes[0]
        .site
        .edit(|editor| editor.revoke(quorum.certificate().fingerprint(), "test", "stolen"));
    says(
        world.sign_in(&quorum, &["A1", "A2"]),
        "A1 refused (it holds no share of key",
    );
    world.nodes[2]
        .site
        .edit(|editor| editor.unset("quorums.retail"));
    says(
        world.sign_in(&quorum, &["A3", "A2"]),
        "A3 refused (it holds no share of key",
    );
}

#[test]
fn one_unreadable_share_file_leaves_the_other_quorums_working() {
    let (world, quorum) = World::new();
    let other = world.generate("other", &NAMES);
    fs::write(world.share_file(0, "other"), "{").unwrap();
    says(world.sign_in(&other, &["A1", "A2"]), "A1 is unavailable");
    world.sign_in(&quorum, &["A1", "A2"]).unwrap();
}

#[test]
fn a_nonce_is_used_once_by_the_holder_of_its_ticket_and_dies_with_its_process() {
    let (mut world, quorum) = World::new();
    let statement = Statement::new(
        &name_of("alice"),
        key_of("laptop").public_key(),
        quorum.key(),
        world.clock.now(),
        SignedDuration::from_hours(1),
    );
    let statement = statement.unwrap();
    let open = |world: &World, index: usize| {
        let message = transcript(
            "registered key",
            &[NAMES[index].as_bytes(), statement.fingerprint().as_bytes()],
        );
        let proof = key_of("alice")
            .sign(tessera_keyring::SignatureAlgorithm::Ed25519, &message)
            .unwrap();
        world.post(index, &json!({ "sign_in": { "statement": statement, "proofs": { "key": Bytes::new(proof) } } }))["offer"].take()
    };
    let commitment = |offer: &Value| offer["offer"]["contribution"]["frost_commitment"].clone();
    let sign = |world: &World, own: &Value, other: &Value| {
        let question = json!({ "frost_share": { "round": 0, "commitments": { "1": commitment(own), "2": commitment(other) } } });
        world.post(
            0,
            &json!({ "continue": { "ticket": own["ticket"], "question": question } }),
        )
    };
    let (first, second) = (open(&world, 0), open(&world, 0));
    assert_ne!(commitment(&first), commitment(&second));
    let mut guessed = first.clone();
    guessed["ticket"]["secret"] = second["ticket"]["secret"].clone();
    assert!(
        sign(&world, &guessed, &open(&world, 1))["refused"]
            .as_str()
            .unwrap()
            .contains("does not know the ticket")
    );
    assert!(sign(&world, &first, &open(&world, 1))["answer"].is_object());
    assert_eq!(
        sign(&world, &first, &open(&world, 1))["refused"],
        "out of turn: the nonce is used up"
    );

    world.restart(0, world.authority(0));
    // The serial numbers come round again, and the nonces do not.
    assert!((0..5).any(|_| open(&world, 0)["ticket"]["serial"] == second["ticket"]["serial"]));
    for before in [first, second] {
        assert!(
            sign(&world, &before, &open(&world, 1))["refused"]
                .as_str()
                .unwrap()
                .contains("it may have restarted")
        );
    }
}

#[test]
fn anyone_may_only_ask_to_sign_in() {
    let (world, _) = World::new();
    let refusal = |body| world.post(0, &body)["refused"].as_str().unwrap().to_owned();
    assert!(
        refusal(json!({ "ceremony": { "quorum": "retail", "step": "status" } }))
            .contains("only a partner")
    );
    let malformed = refusal(json!({ "sign_in": { "proofs": { "password": ["hunter2"] } } }));
    assert!(
        malformed.contains("version 1") && !malformed.contains("hunter2"),
        "{malformed}"
    );
}
