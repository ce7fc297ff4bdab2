//! Revocation lists, revalidation and the cache.

use tessera_delegation::{
    Condition, Grant, Proof, ProofCache, Query, Revalidation, RevocationList, Revocations, Sexp,
    Tag, Validity,
};
use tessera_keyring::Fingerprint;

use crate::cast::*;

fn listed(signer: &str, ids: &[Fingerprint], current: Validity) -> Revocations {
    let sent = RevocationList::sign(&key(signer), ids.iter().copied(), current)
        .unwrap()
        .to_string();
    let mut revocations = Revocations::default();
    revocations.add(&RevocationList::parse(sent.as_bytes()).unwrap());
    revocations
}

fn conditional(condition: Condition) -> Proof {
    Grant::new(&who("owner"), &who("a"), Tag::all(), hour())
        .requiring(condition)
        .sign(&key("owner"))
        .unwrap()
}

#[test]
fn a_list_revokes_only_its_signers_grants_and_does_so_for_good() {
    let chain = grant("owner", &who("a"), "x")
        .then(&grant("a", &who("b"), "x"))
        .unwrap();
    let second = [chain.links()[1].id];
    ask_at(
        &chain,
        &who("b"),
        "x",
        now(),
        &listed("thief", &second, hour()),
    )
    .unwrap();
    let mut revocations = listed("a", &second, Validity::until(minutes(-5)));
    revocations.add(&RevocationList::sign(&key("a"), [], hour()).unwrap());
    let denial = ask_at(&chain, &who("b"), "x", now(), &revocations).unwrap_err();
    assert_eq!(
        (denial.reason(), denial.link().unwrap().number),
        ("revoked", 2)
    );
}

#[test]
fn a_changed_list_or_revalidation_is_refused() {
    let (id, other) = (Fingerprint::of(b"one"), Fingerprint::of(b"other"));
    let swapped = |sent: String| {
        let readable = Sexp::parse(sent.as_bytes()).unwrap().to_string();
        readable.replace(
            &Sexp::atom(id.as_bytes()).to_string(),
            &Sexp::atom(other.as_bytes()).to_string(),
        )
    };
    let list = swapped(
        RevocationList::sign(&key("a"), [id], hour())
            .unwrap()
            .to_string(),
    );
    assert_eq!(
        RevocationList::parse(list.as_bytes()).unwrap_err().reason(),
        "bad_signature"
    );
    let revalidation = swapped(Revalidation::sign(&key("a"), id, id).unwrap().to_string());
    assert_eq!(
        Revalidation::parse(revalidation.as_bytes())
            .unwrap_err()
            .reason(),
        "bad_signature"
    );
}

#[test]
fn a_revoked_key_neither_grants_nor_holds() {
    for name in ["owner", "a"] {
        let mut revocations = Revocations::default();
        revocations.revoke_key(key(name).public_key().fingerprint());
        let denial = ask_at(
            &grant("owner", &hashed("a"), "x"),
            &who("a"),
            "x",
            now(),
            &revocations,
        )
        .unwrap_err();
        assert_eq!(denial.reason(), "revoked");
    }
}

#[test]
fn a_grant_can_demand_a_current_list() {
    let proof = conditional(Condition::CurrentList(hashed("registry")));
    let with = |revocations| {
        ask_at(&proof, &who("a"), "x", now(), &revocations).map_err(|denial| denial.reason())
    };
    assert_eq!(with(listed("registry", &[], hour())), Ok(()));
    assert_eq!(
        with(listed("registry", &[proof.links()[0].id], hour())),
        Err("revoked")
    );
    assert_eq!(
        with(listed("registry", &[], Validity::until(now()))),
        Err("needs_revalidation")
    );
    assert_eq!(with(listed("a", &[], hour())), Err("needs_revalidation"));
}

#[test]
fn a_revalidation_serves_one_grant_on_one_occasion() {
    let proof = conditional(Condition::Revalidation(who("registry")));
    let (id, occasion, other) = (
        proof.links()[0].id,
        Fingerprint::of(b"now"),
        Fingerprint::of(b"before"),
    );
    let (subject, issuers, wanted, none) =
        (who("a"), [who("owner")], tag("x"), Revocations::default());
    let query = Query::new(&subject, &issuers, &wanted, now(), &none);
    let verified = proof.verify().unwrap();
    let passes = |signer, grant, made_for| {
        let offered = [Revalidation::sign(&key(signer), grant, made_for).unwrap()];
        verified
            .authorize(&query.revalidated(occasion, &offered))
            .is_ok()
    };
    assert!(passes("registry", id, occasion));
    assert!(
        !passes("registry", id, other)
            && !passes("registry", other, occasion)
            && !passes("a", id, occasion)
    );
    assert_eq!(
        verified.authorize(&query).unwrap_err().reason(),
        "needs_revalidation"
    );
}

#[test]
fn a_cached_proof_still_obeys_expiry_and_revocation() {
    let (cache, proof) = (ProofCache::default(), grant("owner", &who("a"), "x"));
    let ask = |time, revocations: &Revocations| {
        let cached = cache.verify(proof.to_string().as_bytes()).unwrap();
        let answer = cached.authorize(&Query::new(
            &who("a"),
            &[who("owner")],
            &tag("x"),
            time,
            revocations,
        ));
        answer.map(drop).map_err(|denial| denial.reason())
    };
    let mut revocations = Revocations::default();
    assert_eq!(ask(now(), &revocations), Ok(()));
    assert_eq!(ask(minutes(61), &revocations), Err("expired"));
    revocations.revoke(proof.links()[0].id);
    assert_eq!(ask(now(), &revocations), Err("revoked"));
}

#[test]
fn a_revoked_key_leaves_other_keys_their_grants() {
    let mut revocations = Revocations::default();
    revocations.revoke_key(key("thief").public_key().fingerprint());
    let proof = grant("owner", &who("a"), "x");
    ask_at(&proof, &who("a"), "x", now(), &revocations).unwrap();
}
