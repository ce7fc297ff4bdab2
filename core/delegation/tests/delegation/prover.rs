//! Finding proofs.

use tessera_delegation::{
    Error, Goal, Grant, NoProof, Principal, Proof, Prover, Revocations, Tag, Terms, Verified,
};

use crate::cast::*;

fn knowing(proofs: &[Proof]) -> Prover {
    let mut prover = Prover::default();
    proofs
        .iter()
        .for_each(|proof| prover.learn(&proof.verify().unwrap()).unwrap());
    prover
}

fn prove(prover: &Prover, subject: &Principal, text: &str) -> Result<Proof, NoProof> {
    let found = prover.prove(&Goal::new(subject, &[who("owner")], &tag(text), now()));
    found.inspect(|proof| ask(proof, subject, text).unwrap())
}

fn finish(
    prover: &Prover,
    subject: &Principal,
    text: &str,
    terms: &Terms,
) -> Result<Proof, NoProof> {
    let found = prover.finish(
        &Goal::new(subject, &[who("owner")], &tag(text), now()),
        terms,
    );
    found.inspect(|proof| ask(proof, subject, text).unwrap())
}

#[test]
fn lemmas_from_different_proofs_combine_into_the_shortest_path() {
    let long = grant("owner", &who("a"), "*")
        .then(&grant("a", &who("b"), "*"))
        .unwrap();
    let other = grant("elsewhere", &who("a"), "*")
        .then(&grant("a", &hashed("c"), "x"))
        .unwrap();
    let prover = knowing(&[
        long.then(&grant("b", &who("c"), "(* set x y)")).unwrap(),
        other,
    ]);
    assert_eq!(prove(&prover, &who("c"), "x").unwrap().links().len(), 2);
    assert_eq!(prove(&prover, &who("c"), "y").unwrap().links().len(), 3);
    assert!(matches!(
        prove(&prover, &who("c"), "z"),
        Err(NoProof::NoPath)
    ));
}

#[test]
fn a_shortcut_is_not_used_once_it_is_revoked_or_expired() {
    let first = grant("owner", &who("a"), "*");
    let mut prover = knowing(&[first.clone(), grant("a", &who("b"), "*")]);
    prove(&prover, &who("b"), "x").unwrap();
    let (subject, issuers, wanted, mut revocations) =
        (who("b"), [who("owner")], tag("x"), Revocations::default());
    revocations.revoke(first.links()[0].id);
    assert!(
        prover
            .prove(&Goal::new(&subject, &issuers, &wanted, now()).avoiding(&revocations))
            .is_err()
    );
    assert!(
        prover
            .prove(&Goal::new(&subject, &issuers, &wanted, minutes(60)))
            .is_err()
    );
    prover.forget_expired(minutes(60));
    assert!(prove(&prover, &who("b"), "x").is_err());
}

#[test]
fn the_prover_resolves_names_quotations_and_thresholds() {
    let auditor = hashed("hr").name("auditor").unwrap();
    let board =
        Principal::threshold(2, &[auditor.name("assistant").unwrap(), who("c"), who("d")]).unwrap();
    let mut prover = knowing(&[
        grant("owner", &board, "x"),
        says("hr", &who("hr").name("auditor").unwrap(), &who("a"), "*"),
        says("a", &who("a").name("assistant").unwrap(), &who("b"), "*"),
        grant("c", &who("gateway").quoting(&who("c")).unwrap(), "*"),
        grant("gateway", &who("node"), "*"),
    ]);
    prover.control(key("b"));
    let terms = Terms::new(Tag::all(), hour());
    assert!(finish(&prover, &request(), "x", &terms).is_err());
    prover
        .learn(
            &says(
                "node",
                &who("node").quoting(&who("c")).unwrap(),
                &who("b"),
                "*",
            )
            .verify()
            .unwrap(),
        )
        .unwrap();
    finish(&prover, &request(), "x", &terms).unwrap();
    prove(&prover, &who("b"), "x").unwrap();

    let pair = Principal::all_of(&[who("a"), who("b")]).unwrap();
    prove(&knowing(&[grant("owner", &who("a"), "x")]), &pair, "x").unwrap();
}

#[test]
fn a_gateway_signs_only_for_the_client_it_quotes() {
    let held = |client| {
        let onward = grant(client, &who("gateway").quoting(&who(client)).unwrap(), "*");
        grant("owner", &who(client), &format!("(rows {client})"))
            .then(&onward)
            .unwrap()
    };
    let mut prover = knowing(&[
        held("a"),
        held("b"),
        grant("owner", &who("gateway"), "(admin)"),
    ]);
    prover.control(key("gateway"));
    let for_a = Terms::new(Tag::all(), hour()).quoting(&who("a"));
    finish(&prover, &request(), "(rows a)", &for_a).unwrap();
    assert!(finish(&prover, &request(), "(rows b)", &for_a).is_err());
    assert!(finish(&prover, &request(), "(admin)", &for_a).is_err());
}

#[test]
fn splitting_a_proof_does_not_lift_a_ban_on_delegation() {
    let mut prover = knowing(&[final_grant("owner", &who("a")), grant("a", &who("b"), "*")]);
    prover.control(key("a"));
    let terms = Terms::new(Tag::all(), hour());
    assert!(prove(&prover, &who("b"), "x").is_err());
    assert!(matches!(
        finish(&prover, &who("c"), "x", &terms),
        Err(NoProof::Unusable(Error::NotDelegable { .. }))
    ));
    finish(&prover, &request(), "x", &terms).unwrap();

    for detour in [grant("owner", &who("c"), "*"), grant("c", &who("a"), "*")] {
        prover.learn(&detour.verify().unwrap()).unwrap();
    }
    assert_eq!(prove(&prover, &who("b"), "x").unwrap().links().len(), 3);
}

#[test]
fn cycles_and_names_that_grow_for_ever_end() {
    let name = who("a").name("n").unwrap();
    let pair = Principal::threshold(1, &[who("owner"), who("a")]).unwrap();
    let prover = knowing(&[
        grant("owner", &who("a"), "*"),
        grant("a", &who("owner"), "*"),
        grant("a", &name, "*"),
        grant("a", &pair, "*"),
        grant("a", &who("a").quoting(&who("a")).unwrap(), "*"),
        says("a", &name, &name.name("n").unwrap(), "*"),
    ]);
    assert!(matches!(
        prove(&prover, &who("b"), "x"),
        Err(NoProof::NoPath | NoProof::GaveUp)
    ));
}

#[test]
fn a_large_graph_is_searched_and_a_hostile_one_is_given_up() {
    let node = |number: usize| Principal::channel("node", &number.to_string());
    let mut prover = Prover::default();
    let mut add = |from: &Principal, to: &Principal| {
        prover
            .learn(&Verified::assume(Grant::new(from, to, Tag::all(), hour())).unwrap())
            .unwrap();
    };
    (1..5000).for_each(|number| add(&node(number / 2), &node(number)));
    (0..12).for_each(|number| {
        add(
            &node(9000),
            &Principal::threshold(1, &[node(9000), node(0), node(6000 + number)]).unwrap(),
        )
    });
    let search = |from, to| prover.prove(&Goal::new(&node(to), &[node(from)], &tag("x"), now()));
    assert_eq!(search(0, 4999).unwrap().links().len(), 13);
    assert!(matches!(search(9000, 7000), Err(NoProof::GaveUp)));
}

#[test]
fn only_what_has_expired_is_forgotten() {
    let mut prover = knowing(&[grant("owner", &who("a"), "x")]);
    prover.forget_expired(minutes(59));
    assert!(prove(&prover, &who("a"), "x").is_ok());
    prover.forget_expired(minutes(60));
    assert!(prove(&prover, &who("a"), "x").is_err());
}
