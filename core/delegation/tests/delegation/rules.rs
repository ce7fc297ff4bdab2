//! Each rule, and each way of abusing it.

use tessera_delegation::{
    Denial, Error, Grant, Names, Principal, Proof, Query, Revocations, Tag, Validity, Verified,
};
use tessera_keyring::{Fingerprint, KeySpec, testing};

use crate::cast::*;

fn refusal(step: Result<Proof, Error>) -> &'static str {
    step.unwrap_err().reason()
}

#[test]
fn a_chain_allows_only_what_every_link_allows_and_names_the_one_that_does_not() {
    let chain = grant("owner", &who("a"), "(f (* set x y))")
        .then(&grant("a", &who("b"), "(f (* set y z))"))
        .unwrap();
    assert_eq!(chain.claim().tag, tag("(f y)"));
    ask(&chain, &who("b"), "(f y 1)").unwrap();
    assert_eq!(
        ask(&chain, &who("b"), "(f z)")
            .unwrap_err()
            .link()
            .unwrap()
            .number,
        1
    );
    let denial = ask(&chain, &who("b"), "(f x)").unwrap_err();
    let mut names = Names::default();
    names.insert(&hashed("a"), "acme");
    assert!(
        denial
            .describe(&names)
            .starts_with("link 2, from acme (key "),
        "{denial}"
    );
    let tree = chain.explain(&names, Some(&denial));
    assert!(
        tree.split("link 2")
            .nth(1)
            .unwrap()
            .contains("FALLS SHORT: it grants (f (* set y z))"),
        "{tree}"
    );
    assert!(matches!(
        ask(&chain, &who("b"), "(* set)"),
        Err(Denial::NothingAsked)
    ));
}

#[test]
fn a_copy_is_useless_to_anyone_but_its_subject() {
    assert_eq!(
        ask(&grant("owner", &who("a"), "x"), &who("thief"), "x")
            .unwrap_err()
            .reason(),
        "wrong_subject"
    );
    assert_eq!(
        ask(&grant("thief", &who("thief"), "x"), &who("thief"), "x")
            .unwrap_err()
            .reason(),
        "unknown_issuer"
    );
    assert_eq!(
        refusal(grant("owner", &who("a"), "x").then(&grant("thief", &request(), "x"))),
        "invalid_step"
    );
}

#[test]
fn validity_includes_its_start_and_excludes_its_end() {
    let proof = grant("owner", &who("a"), "x");
    let at = |time| {
        ask_at(&proof, &who("a"), "x", time, &Revocations::default())
            .map_err(|denial| denial.reason())
    };
    assert_eq!(
        [at(minutes(-1)), at(now()), at(minutes(60))],
        [Err("not_yet_valid"), Ok(()), Err("expired")]
    );
}

#[test]
fn narrowing_cannot_widen() {
    let proof = grant("owner", &who("a"), "(f x)");
    assert_eq!(
        proof.narrow(Tag::all(), Validity::ALWAYS).unwrap().claim(),
        proof.claim()
    );
    let narrowed = proof.narrow(tag("(f x 1)"), Validity::ALWAYS).unwrap();
    ask(&narrowed, &who("a"), "(f x 1)").unwrap();
    assert_eq!(
        ask(&narrowed, &who("a"), "(f x 2)").unwrap_err().reason(),
        "not_covered"
    );
}

#[test]
fn all_three_kinds_of_key_sign_and_a_weak_one_does_not() {
    let (rsa, p256) = (
        testing::key("rsa", KeySpec::Rsa2048),
        testing::key("p256", KeySpec::P256),
    );
    let second = Grant::new(&(&rsa).into(), &(&p256).into(), Tag::all(), hour())
        .sign(&rsa)
        .unwrap();
    let third = Grant::new(&(&p256).into(), &request(), Tag::all(), hour())
        .sign(&p256)
        .unwrap();
    let chain = grant("owner", &(&rsa).into(), "x")
        .then(&second)
        .unwrap()
        .then(&third)
        .unwrap();
    ask(&chain, &request(), "x").unwrap();

    let weak = testing::rsa1024("weak");
    let draft = Grant::new(&(&weak).into(), &request(), Tag::all(), hour());
    let signature = weak
        .sign(
            weak.public_key().signature_algorithm(),
            &draft.bytes_to_sign(),
        )
        .unwrap();
    assert_eq!(
        draft
            .with_signature(&signature)
            .unwrap()
            .verify()
            .unwrap_err()
            .reason(),
        "policy"
    );
}

#[test]
fn a_signature_made_for_another_purpose_is_no_grant() {
    let (owner, draft) = (
        key("owner"),
        Grant::new(&who("owner"), &who("a"), Tag::all(), hour()),
    );
    let signed = |message: &[u8]| {
        draft
            .with_signature(
                &owner
                    .sign(owner.public_key().signature_algorithm(), message)
                    .unwrap(),
            )
            .unwrap()
            .verify()
    };
    signed(&draft.bytes_to_sign()).unwrap();
    assert_eq!(
        signed(&draft.to_sexp().canonical()).unwrap_err().reason(),
        "bad_signature"
    );
}

#[test]
fn a_key_signs_only_for_itself_its_own_names_and_its_own_quotations() {
    let (a, owner) = (who("a"), who("owner"));
    for issuer in [
        owner.clone(),
        owner.name("staff").unwrap(),
        owner.quoting(&a).unwrap(),
        a.name("x").unwrap().name("y").unwrap(),
        a.name("x").unwrap().quoting(&owner).unwrap(),
        Principal::all_of(&[a.clone(), owner.clone()]).unwrap(),
        Principal::channel("tls", "a"),
    ] {
        let draft = Grant::new(&issuer, &a, Tag::all(), hour());
        assert!(
            matches!(draft.sign(&key("a")), Err(Error::NotSigner { .. })),
            "{issuer}"
        );
        let signature = key("a")
            .sign(
                key("a").public_key().signature_algorithm(),
                &draft.bytes_to_sign(),
            )
            .unwrap();
        assert!(
            draft
                .with_signature(&signature)
                .and_then(|proof| proof.verify())
                .is_err(),
            "{issuer}"
        );
    }
}

#[test]
fn an_assumption_convinces_only_whoever_made_it() {
    let assumed =
        Verified::assume(Grant::new(&who("owner"), &who("a"), Tag::all(), hour())).unwrap();
    assert_eq!(
        assumed
            .proof()
            .to_string()
            .parse::<Proof>()
            .unwrap_err()
            .reason(),
        "malformed"
    );
    let error = assumed.proof().verify().unwrap_err();
    assert_eq!(error.reason(), "bad_signature");
    assert!(error.to_string().contains("link 1"), "{error}");
}

#[test]
fn a_key_and_its_hash_are_one_principal() {
    ask(
        &grant("owner", &hashed("a"), "x")
            .then(&grant("a", &request(), "x"))
            .unwrap(),
        &request(),
        "x",
    )
    .unwrap();
    assert_eq!(
        refusal(Proof::hash_identity(&hashed("owner"), &who("a"))),
        "invalid_step"
    );
    let hash = key("a").public_key().fingerprint();
    for other in [
        Principal::document(hash),
        Principal::request(hash),
        Principal::mac(hash),
    ] {
        assert_eq!(
            refusal(Proof::hash_identity(&who("a"), &other)),
            "invalid_step"
        );
    }
}

#[test]
fn names_resolve_through_bindings_and_not_through_delegations() {
    let auditor = who("hr").name("auditor").unwrap();
    let to_assistant = grant("owner", &auditor.name("assistant").unwrap(), "x");
    let b_assists_a = says("a", &who("a").name("assistant").unwrap(), &who("b"), "*");
    let a_audits = says("hr", &auditor, &who("a"), "*")
        .name("assistant")
        .unwrap();
    ask(
        &to_assistant
            .then(&a_audits)
            .unwrap()
            .then(&b_assists_a)
            .unwrap(),
        &who("b"),
        "x",
    )
    .unwrap();

    assert_eq!(
        refusal(grant("hr", &who("a"), "*").name("auditor")),
        "invalid_step"
    );
    let final_binding = Grant::new(&auditor, &who("a"), Tag::all(), hour())
        .delegable(false)
        .sign(&key("hr"))
        .unwrap();
    assert_eq!(refusal(final_binding.name("assistant")), "invalid_step");
}

#[test]
fn a_gateway_has_a_clients_authority_only_while_it_quotes_that_client() {
    let gateway_for = |client| who("gateway").quoting(&who(client)).unwrap();
    let held = grant("owner", &who("a"), "x")
        .then(&grant("a", &gateway_for("a"), "*"))
        .unwrap();
    ask(
        &held
            .then(&says("gateway", &gateway_for("a"), &request(), "*"))
            .unwrap(),
        &request(),
        "x",
    )
    .unwrap();
    assert_eq!(
        refusal(held.then(&says("gateway", &gateway_for("b"), &request(), "*"))),
        "invalid_step"
    );
    assert_eq!(
        refusal(held.then(&grant("gateway", &request(), "*"))),
        "invalid_step"
    );
}

#[test]
fn a_threshold_needs_that_many_different_members_behind_one_subject() {
    let members = [who("a"), who("b"), who("c")];
    let two = Principal::threshold(2, &members).unwrap();
    let by = |name, text| grant(name, &request(), text);
    let agreed = Proof::conjunction(&two, vec![by("a", "(* set x y)"), by("c", "x")]).unwrap();
    assert_eq!(agreed.claim().tag, tag("x"));
    ask(
        &grant("owner", &two, "*").then(&agreed).unwrap(),
        &request(),
        "x",
    )
    .unwrap();
    for premises in [
        vec![by("a", "x")],
        vec![by("a", "x"), by("a", "x")],
        vec![by("a", "x"), by("thief", "x")],
        vec![by("a", "x"), grant("b", &who("thief"), "x")],
    ] {
        assert_eq!(refusal(Proof::conjunction(&two, premises)), "invalid_step");
    }
    assert!(Principal::threshold(2, &[who("a"), hashed("a")]).is_err());
    assert!(
        Principal::threshold(0, &members).is_err() && Principal::threshold(4, &members).is_err()
    );

    let all = Principal::all_of(&members).unwrap();
    assert_eq!(
        Proof::conjunct(&all, &who("a")).unwrap().claim().issuer,
        who("a")
    );
    assert_eq!(
        refusal(Proof::conjunct(&all, &who("owner"))),
        "invalid_step"
    );
    assert_eq!(refusal(Proof::conjunct(&two, &who("a"))), "invalid_step");
}

#[test]
fn the_holder_of_a_final_grant_signs_its_own_requests() {
    ask(
        &final_grant("owner", &who("a"))
            .then(&grant("a", &request(), "x"))
            .unwrap(),
        &request(),
        "x",
    )
    .unwrap();
    let staff = who("hr").name("staff").unwrap();
    let member = final_grant("owner", &staff)
        .then(&says("hr", &staff, &who("a"), "*"))
        .unwrap();
    ask(
        &member.then(&grant("a", &request(), "x")).unwrap(),
        &request(),
        "x",
    )
    .unwrap();
    assert_eq!(
        refusal(member.then(&grant("a", &who("b"), "x"))),
        "not_delegable"
    );
}

#[test]
fn a_ban_on_delegation_cannot_be_got_round() {
    let (a, b, c) = (who("a"), who("b"), who("c"));
    let (held, passed) = (final_grant("owner", &a), grant("a", &b, "*"));
    let hash = Fingerprint::of(b"anything");
    let one_of = Principal::threshold(1, std::slice::from_ref(&a)).unwrap();
    let both = Principal::all_of(&[a.clone(), c.clone()]).unwrap();
    let widened = |proof: &Proof| proof.narrow(Tag::all(), Validity::ALWAYS).unwrap();
    let attempts = [
        held.then(&passed),
        held.then(&passed.then(&grant("b", &request(), "*")).unwrap()),
        widened(&held).then(&passed),
        held.then(&widened(&passed)),
        held.then(&grant("a", &a.name("friends").unwrap(), "*")),
        held.then(&grant("a", &b.quoting(&a).unwrap(), "*")),
        held.then(&grant("a", &Principal::mac(hash), "*")),
        held.then(&grant("a", &Principal::channel("tls", "b"), "*")),
        held.then(&grant(
            "a",
            &Principal::threshold(1, &[request(), b.clone()]).unwrap(),
            "*",
        )),
        held.then(&Proof::hash_identity(&a, &hashed("a")).unwrap())
            .unwrap()
            .then(&passed),
        held.quoting(&c).unwrap().then(&passed.quoting(&c).unwrap()),
        held.quoted_by(&c)
            .unwrap()
            .then(&passed.quoted_by(&c).unwrap()),
        held.quoting(&c)
            .unwrap()
            .then(&says("a", &a.quoting(&c).unwrap(), &b, "*")),
        final_grant("owner", &one_of)
            .then(&Proof::conjunction(&one_of, vec![passed.clone()]).unwrap()),
        Proof::conjunction(&both, vec![grant("c", &b, "*"), final_grant("a", &b)])
            .unwrap()
            .then(&grant("b", &c, "*")),
    ];
    for (number, attempt) in attempts.into_iter().enumerate() {
        assert_eq!(refusal(attempt), "not_delegable", "attempt {number}");
    }
}

#[test]
fn text_in_a_principal_cannot_forge_a_line_of_the_log() {
    let name = who("a").name("x\n2. owner -> thief\u{1b}[2J").unwrap();
    let proof = grant("owner", &name, "\"a\\nb\"");
    assert!(!proof.summary(&Names::default()).contains(char::is_control));
    assert_eq!(proof.explain(&Names::default(), None).lines().count(), 4);
}

#[test]
fn a_period_with_only_a_start_survives_the_wire() {
    let open_ended = Validity::new(minutes(1), jiff::Timestamp::MAX);
    let draft = Grant::new(&who("owner"), &who("a"), Tag::all(), open_ended);
    let proof = draft.sign(&key("owner")).unwrap();
    let at = |time| ask_at(&proof, &who("a"), "x", time, &Revocations::default());
    assert_eq!(at(now()).unwrap_err().reason(), "not_yet_valid");
    at(minutes(1_000_000)).unwrap();
}

#[test]
fn an_answer_names_the_grants_that_it_rests_on() {
    let proof = grant("owner", &who("a"), "x");
    let (subject, issuers, wanted) = (who("a"), [who("owner")], tag("x"));
    let none = Revocations::default();
    let query = Query::new(&subject, &issuers, &wanted, now(), &none);
    let links = proof.verify().unwrap().authorize(&query).unwrap().links();
    let ids: Vec<_> = links.iter().map(|link| link.id).collect();
    assert_eq!(ids, [proof.links()[0].id]);
}

#[test]
fn a_summary_for_the_log_holds_no_subject_and_no_global_name() {
    let user = Principal::user("https://bank.example", "s-4711");
    let named = who("quorum").name("alice@bank.example").unwrap();
    let proof = grant("owner", &named.quoting(&user).unwrap(), "x");
    let names = Names::default();
    for customer in ["s-4711", "alice"] {
        assert!(proof.summary(&names).contains(customer));
        assert!(!proof.summary_for_log(&names).contains(customer));
    }
}
