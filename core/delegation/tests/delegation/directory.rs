//! Delegation from a trust directory.

use std::time::{Duration, Instant};

use tessera_delegation::{
    Authority, Condition, Grant, HandoffGrant, Principal, Proof, Query, RevocationList,
    Revocations, Tag, Trust, Verified,
};
use tessera_keyring::testing::TestSite;
use tessera_keyring::{PrivateKey, Usage};

use crate::cast::*;

fn signing_key(site: &TestSite) -> PrivateKey {
    site.directory()
        .primary_key(Usage::Signing)
        .private_key()
        .clone()
}

fn answer(trust: &Trust, proof: &Verified, text: &str) -> Result<(), &'static str> {
    let (subject, wanted) = (&proof.proof().claim().subject, tag(text));
    let query = Query::new(
        subject,
        trust.issuers(),
        &wanted,
        now(),
        trust.revocations(),
    );
    proof
        .authorize(&query)
        .map(drop)
        .map_err(|denial| denial.reason())
}

fn through_a(site: &TestSite) -> Proof {
    let key = signing_key(site);
    let first = Grant::new(&(&key).into(), &who("a"), Tag::all(), hour())
        .sign(&key)
        .unwrap();
    first.then(&grant("a", &who("b"), "x")).unwrap()
}

#[test]
fn a_running_server_learns_of_a_revocation_despite_a_broken_file() {
    let bank = TestSite::new("bank");
    let (authority, proof) = (
        Authority::open(bank.keyring()).unwrap(),
        through_a(&bank).verify().unwrap(),
    );
    assert_eq!(answer(&authority.current(), &proof, "x"), Ok(()));

    let mut command = Trust::load(bank.directory()).unwrap();
    std::fs::create_dir(bank.path().join("revocations")).unwrap();
    std::fs::write(bank.path().join("revocations/0.list"), "(").unwrap();
    command.revoke(proof.proof().links()[1].id).unwrap();
    let deadline = Instant::now() + Duration::from_secs(20);
    while answer(&authority.current(), &proof, "x") != Err("revoked") {
        assert!(Instant::now() < deadline);
        std::thread::sleep(Duration::from_millis(50));
    }
    assert!(
        Trust::load(bank.directory())
            .unwrap_err()
            .to_string()
            .contains("0.list")
    );
}

#[test]
fn an_imported_list_is_kept() {
    let bank = TestSite::new("bank");
    let proof = through_a(&bank);
    let list = RevocationList::sign(&key("a"), [proof.links()[1].id], hour()).unwrap();
    Trust::load(bank.directory())
        .unwrap()
        .import(&list)
        .unwrap();
    assert_eq!(
        answer(
            &Trust::load(bank.directory()).unwrap(),
            &proof.verify().unwrap(),
            "x"
        ),
        Err("revoked")
    );
}

#[test]
fn a_handoff_reaches_a_subcontractor_only_for_that_user_and_only_if_the_partner_may_delegate() {
    let (bank, acme) = (TestSite::new("bank"), TestSite::new("acme"));
    bank.pin(&acme);
    let from = |key: &PrivateKey, user: &str, to: &Principal| {
        let issuer = Principal::from(key)
            .quoting(&Principal::user(bank.directory().id(), user))
            .unwrap();
        Grant::new(&issuer, to, tag("(pull (* set holdings ssn))"), hour())
            .sign(key)
            .unwrap()
            .verify()
            .unwrap()
    };
    let pull = |rest: &Verified, text| {
        let trust = Trust::load(bank.directory()).unwrap();
        let partner = trust.directory().partner("acme").unwrap();
        let handoff = HandoffGrant::new(
            &trust,
            partner,
            "alice",
            tag("(pull (* set holdings email))"),
            minutes(5),
        );
        answer(
            &trust,
            &handoff
                .through(rest, now())
                .map_err(|error| error.reason())?,
            text,
        )
    };
    let provider = signing_key(&acme);
    assert_eq!(
        pull(&from(&provider, "alice", &request()), "(pull holdings)"),
        Ok(())
    );
    assert_eq!(
        pull(&from(&provider, "alice", &who("sub")), "(pull holdings)"),
        Err("not_delegable")
    );

    bank.set("partners.acme.delegation.may_delegate", "true");
    assert_eq!(
        pull(&from(&provider, "alice", &who("sub")), "(pull holdings)"),
        Ok(())
    );
    assert_eq!(
        pull(&from(&provider, "alice", &who("sub")), "(pull ssn)"),
        Err("not_covered")
    );
    assert_eq!(
        pull(&from(&provider, "alice", &who("sub")), "(pull email)"),
        Err("not_covered")
    );
    assert_eq!(
        pull(&from(&provider, "bob", &who("sub")), "(pull holdings)"),
        Err("invalid_step")
    );
    assert_eq!(
        pull(
            &from(&key("thief"), "alice", &who("sub")),
            "(pull holdings)"
        ),
        Err("unknown_issuer")
    );
}

#[test]
fn a_handoff_speaks_through_the_pinned_channel_only() {
    let (bank, acme) = (TestSite::new("bank"), TestSite::new("acme"));
    bank.pin(&acme);
    let trust = Trust::load(bank.directory()).unwrap();
    let handoff = |ends| {
        HandoffGrant::new(
            &trust,
            trust.directory().partner("acme").unwrap(),
            "alice",
            tag("x"),
            ends,
        )
    };
    let certificate = |site: &TestSite| {
        site.directory()
            .primary_key(Usage::Tls)
            .certificate()
            .fingerprint()
    };
    assert_eq!(
        answer(
            &trust,
            &handoff(minutes(5)).over_tls(certificate(&acme)).unwrap(),
            "x"
        ),
        Ok(())
    );
    assert_eq!(
        answer(
            &trust,
            &handoff(now()).over_tls(certificate(&acme)).unwrap(),
            "x"
        ),
        Err("expired")
    );
    assert!(handoff(minutes(5)).over_tls(certificate(&bank)).is_err());
}

#[test]
fn a_published_list_holds_what_was_revoked_here() {
    let bank = TestSite::new("bank");
    let proof = through_a(&bank);
    let mut trust = Trust::load(bank.directory()).unwrap();
    trust.revoke(proof.links()[0].id).unwrap();
    let lists = trust.publish(hour()).unwrap();
    let mut elsewhere = Revocations::default();
    lists.iter().for_each(|list| elsewhere.add(list));
    let (subject, wanted) = (who("b"), tag("x"));
    let query = Query::new(&subject, trust.issuers(), &wanted, now(), &elsewhere);
    let outcome = proof.verify().unwrap().authorize(&query);
    assert_eq!(outcome.unwrap_err().reason(), "revoked");
}

#[test]
fn a_party_needs_no_list_from_itself() {
    let bank = TestSite::new("bank");
    let (trust, key) = (Trust::load(bank.directory()).unwrap(), signing_key(&bank));
    let listed_by = |checker: Principal| {
        let grant = Grant::new(&(&key).into(), &who("a"), Tag::all(), hour());
        let proof = grant.requiring(Condition::CurrentList(checker)).sign(&key);
        answer(&trust, &proof.unwrap().verify().unwrap(), "x")
    };
    assert_eq!(listed_by((&key).into()), Ok(()));
    assert_eq!(listed_by(who("registry")), Err("needs_revalidation"));
}

#[test]
fn unpinning_ends_a_grant_to_anything_that_the_partners_key_signs_for() {
    let (bank, acme) = (TestSite::new("bank"), TestSite::new("acme"));
    bank.pin(&acme);
    let (ours, theirs) = (signing_key(&bank), Principal::from(&signing_key(&acme)));
    let to = |subject: Principal| {
        let always = tessera_delegation::Validity::ALWAYS;
        let grant = Grant::new(&(&ours).into(), &subject, Tag::all(), always);
        grant.sign(&ours).unwrap().verify().unwrap()
    };
    let proofs = [
        to(Principal::key_hash(theirs.key_fingerprint().unwrap())),
        to(theirs.name("staff").unwrap()),
        to(theirs.quoting(&who("a")).unwrap()),
        to(Principal::threshold(1, &[theirs.clone(), who("a")]).unwrap()),
        to(who("a")),
    ];
    let allowed = || {
        let trust = Trust::load(bank.directory()).unwrap();
        proofs
            .each_ref()
            .map(|proof| answer(&trust, proof, "x").is_ok())
    };
    assert_eq!(allowed(), [true; 5]);
    bank.edit(|editor| editor.unpin("acme", None));
    assert_eq!(allowed(), [false, false, false, false, true]);
}
