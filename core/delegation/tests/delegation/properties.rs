//! What must hold of every chain, every change to a proof and every search.

use proptest::prelude::*;
use tessera_delegation::{
    Goal, Grant, Principal, Proof, Prover, Query, Revocations, Sexp, Terms, Validity, Verified,
};

use crate::cast::*;
use crate::tags::{Model, any_tag, requests};

const KEYS: [&str; 4] = ["owner", "a", "b", "c"];

fn allows(
    proof: &Verified,
    subject: &Principal,
    wanted: &tessera_delegation::Tag,
    minute: i64,
) -> bool {
    proof
        .authorize(&Query::new(
            subject,
            &[who("owner")],
            wanted,
            minutes(minute),
            &Revocations::default(),
        ))
        .is_ok()
}

fn any_key() -> impl Strategy<Value = &'static str> {
    prop::sample::select(&KEYS[..])
}

fn any_subject() -> impl Strategy<Value = Principal> {
    prop_oneof![
        4 => any_key().prop_map(who),
        1 => any_key().prop_map(hashed),
        1 => any_key().prop_map(|name| hashed(name).name("n").unwrap()),
        1 => any_key().prop_map(|name| who(name).name("n").unwrap().name("n").unwrap()),
        1 => (any_key(), any_key()).prop_map(|(one, other)| who(one).quoting(&who(other)).unwrap()),
        1 => (1..=3_usize).prop_map(|needed| Principal::threshold(needed, &["a", "b", "c"].map(who)).unwrap()),
    ]
}

fn any_grant() -> impl Strategy<Value = Proof> {
    let text = prop::sample::select(&["*", "*", "(* set x y)", "x", "y"][..]);
    let often = || prop::bool::weighted(0.8);
    (
        any_key(),
        0..6,
        any_key(),
        any_subject(),
        text,
        often(),
        often(),
    )
        .prop_map(|(signer, role, quoted, subject, text, delegable, live)| {
            let issuer = match role {
                0 => who(signer).name("n").unwrap(),
                1 => who(signer).quoting(&who(quoted)).unwrap(),
                _ => who(signer),
            };
            let validity = if live { hour() } else { Validity::until(now()) };
            Grant::new(&issuer, &subject, tag(text), validity)
                .delegable(delegable)
                .sign(&key(signer))
                .unwrap()
        })
}

/// Uses every rule: the owner lets `b`, through a name and a threshold, read `(f y)` for an hour.
fn elaborate_proof() -> Proof {
    let (staff, b) = (who("a").name("staff").unwrap(), who("b"));
    let team = staff.name("team").unwrap();
    let pair = Principal::all_of(&[team, who("c").quoting(&who("a")).unwrap()]).unwrap();
    let by_name = says("a", &staff, &who("c"), "*").name("team").unwrap();
    let by_name = by_name
        .then(&says(
            "c",
            &who("c").name("team").unwrap(),
            &hashed("b"),
            "(f (* set y z))",
        ))
        .unwrap();
    let by_quoting = grant("c", &b, "*").quoting(&who("a")).unwrap();
    let by_quoting = by_quoting
        .then(&says(
            "b",
            &b.quoting(&who("a")).unwrap(),
            &hashed("b"),
            "*",
        ))
        .unwrap();
    let agreed = Proof::conjunction(&pair, vec![by_name, by_quoting]).unwrap();
    let chain = grant("owner", &pair, "(f (* set x y))")
        .then(&agreed)
        .unwrap();
    chain.narrow(tag("(f)"), Validity::ALWAYS).unwrap()
}

fn assert_proves_no_more(original: &Proof, changed: &[u8]) {
    let Ok(verified) = Proof::parse(changed).and_then(|proof| proof.verify()) else {
        return;
    };
    let known: Vec<_> = original.links().iter().map(|link| link.id).collect();
    assert!(
        verified
            .proof()
            .links()
            .iter()
            .all(|link| known.contains(&link.id))
    );
    for (subject, text, minute) in [
        ("b", "(f x)", 0),
        ("b", "(f z)", 0),
        ("b", "(f y)", 60),
        ("a", "(f y)", 0),
        ("c", "(f y)", 0),
    ] {
        assert!(
            !allows(&verified, &who(subject), &tag(text), minute),
            "{}",
            verified.proof().to_sexp()
        );
    }
}

fn parts(sexp: &Sexp) -> Vec<Sexp> {
    let inner = if let Sexp::List(items) = sexp {
        items.iter().flat_map(parts).collect()
    } else {
        Vec::new()
    };
    [vec![sexp.clone()], inner].concat()
}

/// Replaces part number `at`, counted as `parts` does, by any number of others.
fn graft(sexp: &Sexp, at: &mut isize, scion: &[Sexp]) -> Vec<Sexp> {
    *at -= 1;
    match sexp {
        _ if *at == -1 => scion.to_vec(),
        Sexp::List(items) => vec![Sexp::List(
            items
                .iter()
                .flat_map(|item| graft(item, at, scion))
                .collect(),
        )],
        _ => vec![sexp.clone()],
    }
}

#[test]
fn no_changed_byte_proves_more() {
    let original = elaborate_proof();
    assert!(allows(
        &original.verify().unwrap(),
        &who("b"),
        &tag("(f y)"),
        0
    ));
    let bytes = original.to_sexp().canonical();
    for position in 0..bytes.len() {
        let mut changed = bytes.clone();
        changed[position] ^= 1;
        assert_proves_no_more(&original, &changed);
    }
}

#[test]
fn no_rearranged_proof_proves_more() {
    let original = elaborate_proof();
    let (sexp, mut runner) = (
        original.to_sexp(),
        proptest::test_runner::TestRunner::new(seeded(1500)),
    );
    let all = parts(&sexp);
    let rules = [
        "signed",
        "chain",
        "narrow",
        "name",
        "quoting",
        "conjunction",
        "hash-identity",
    ]
    .map(Sexp::atom);
    let is_rule = |at: &usize| matches!(&all[*at], Sexp::List(items) if items.first().is_some_and(|word| rules.contains(word)));
    let some_part = || {
        prop_oneof![
            prop::sample::select((0..all.len()).filter(is_rule).collect::<Vec<_>>()),
            0..all.len()
        ]
    };
    let change = (some_part(), prop::collection::vec(some_part(), 0..3));
    let outcome = runner.run(&change, |(at, scion)| {
        let scion: Vec<_> = scion.into_iter().map(|at| all[at].clone()).collect();
        for changed in graft(&sexp, &mut at.cast_signed(), &scion) {
            assert_proves_no_more(&original, &changed.canonical());
        }
        Ok(())
    });
    outcome.unwrap();
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn no_chain_widens_authority(
        links in prop::collection::vec((any_tag(), -3..2_i64, 0..5_i64, prop::bool::weighted(0.9)), 1..4),
        minute in -1..3_i64,
    ) {
        let sign = |(at, (model, start, end, delegable)): (usize, &(Model, i64, i64, bool))| {
            let validity = Validity::new(minutes(*start), minutes(*end));
            let draft = Grant::new(&who(KEYS[at]), &who(KEYS[at + 1]), model.tag(), validity);
            draft.delegable(*delegable).sign(&key(KEYS[at]))
        };
        let chain = links.iter().enumerate().map(sign).reduce(|upper, lower| upper?.then(&lower?)).unwrap();
        prop_assert_eq!(chain.is_ok(), links.iter().rev().skip(1).all(|link| link.3));
        let Ok(chain) = chain else { return Ok(()) };
        let (verified, holder, claim) = (chain.verify().unwrap(), who(KEYS[links.len()]), chain.claim());
        for request in requests().into_iter().take(120) {
            let expected = links.iter().all(|(model, start, end, _)| model.contains(&request) && (*start..*end).contains(&minute));
            prop_assert_eq!(allows(&verified, &holder, &request.tag(), minute), expected);
            prop_assert_eq!(claim.tag.covers(&request.tag()).unwrap() && claim.validity.contains(minutes(minute)), expected);
        }
    }

    #[test]
    fn the_verifier_accepts_whatever_the_prover_finds(
        grants in prop::collection::vec(any_grant(), 0..12),
        subject in any_subject(),
        held in any_key(),
    ) {
        let mut prover = Prover::default();
        prover.control(key(held));
        grants.iter().for_each(|grant| prover.learn(&grant.verify().unwrap()).unwrap());
        let (issuers, wanted, request) = ([who("owner")], tag("x"), request());
        let (goal, terms) = (|subject| Goal::new(subject, &issuers, &wanted, now()), Terms::new(tag("x"), hour()));
        for (found, subject) in [
            (prover.prove(&goal(&subject)), &subject),
            (prover.finish(&goal(&subject), &terms), &subject),
            (prover.finish(&goal(&request), &terms), &request),
            (prover.finish(&goal(&request), &terms.clone().quoting(&who("a"))), &request),
        ] {
            if let Ok(proof) = found {
                prop_assert!(ask(&proof, subject, "x").is_ok(), "{}", proof.to_sexp());
            }
        }
        // It also finds at least what any two grants show together.
        let pairs = grants.iter().flat_map(|upper| grants.iter().filter_map(|lower| upper.then(lower).ok()));
        for shown in pairs.filter(|pair| ask(pair, &pair.claim().subject, "x").is_ok()) {
            prop_assert!(prover.prove(&Goal::new(&shown.claim().subject, &issuers, &wanted, now())).is_ok());
        }
    }
}
