//! Certificates, commitments and the credit limit.

use jiff::Timestamp;
use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{KeySpec, Usage};
use tessera_payword::circulator::issue;
use tessera_payword::http::Offer;
use tessera_payword::memory::MemoryLedger;
use tessera_payword::{ClientCertificate, Commitment, Seed, Terms, Vouched};

use crate::market::*;

/// Applies with a limit of 100, for 20 units at most.
fn apply(ledger: &mut MemoryLedger, offer: &Offer, terms: Terms, now: Timestamp) -> String {
    let ((key, client), ours, seed) = (alice(), crate::market::offer(), Seed::random());
    let commitment = Commitment::sign(&ours.circulator, &ours.url, terms, &seed, &key).unwrap();
    let mut outcome = || {
        issue(
            ledger,
            offer,
            100,
            (&client, &commitment, &seed.chain_key()),
            now,
        )
        .unwrap()
        .map(|chain| chain.id)
    };
    let first = outcome();
    assert_eq!(first, outcome(), "applying twice is applying once");
    first.map_or_else(
        |refusal| refusal.reason().to_owned(),
        |_| "issued".to_owned(),
    )
}

#[test]
fn chains_count_against_the_limit_until_an_hour_after_they_expire() {
    let mut ledger = MemoryLedger::default();
    assert_eq!(
        [15, 6, 5, 1].map(|units| apply(&mut ledger, &offer(), terms(units), at(0))),
        ["issued", "over_limit", "issued", "over_limit"]
    );

    let (key, _) = alice();
    let client = Vouched::new("", "alice", key.public_key().clone(), at(9_000)).unwrap();
    let (offer, seed) = (
        Offer {
            expires: at(9_000),
            ..offer()
        },
        Seed::random(),
    );
    let commitment = Commitment::sign(
        &offer.circulator,
        &offer.url,
        Terms::new(20, 5, "USD", at(9_000)),
        &seed,
        &key,
    )
    .unwrap();
    let mut issued = |now| {
        issue(
            &mut ledger,
            &offer,
            100,
            (&client, &commitment, &seed.chain_key()),
            now,
        )
        .unwrap()
        .is_ok()
    };
    assert_eq!([at(7_199), at(7_200)].map(&mut issued), [false, true]);
}

#[test]
fn only_the_terms_on_offer_are_issued() {
    let later = Offer {
        expires: at(9_000),
        ..offer()
    };
    for (offer, terms, reason) in [
        (offer(), terms(0), "terms"),
        (offer(), terms(65_537), "terms"),
        (offer(), Terms::new(1, 0, "USD", at(3_600)), "terms"),
        (offer(), Terms::new(1, 5, "EUR", at(3_600)), "terms"),
        (offer(), Terms::new(1, 5, "USD", at(0)), "terms"),
        (offer(), Terms::new(1, 5, "USD", at(3_601)), "terms"),
        (later, Terms::new(1, 5, "USD", at(7_201)), "terms"),
        (
            Offer {
                circulator: "other".into(),
                ..offer()
            },
            terms(1),
            "wrong_audience",
        ),
        (
            Offer {
                url: "https://other.example".into(),
                ..offer()
            },
            terms(1),
            "wrong_audience",
        ),
    ] {
        assert_eq!(
            apply(&mut MemoryLedger::default(), &offer, terms.clone(), at(0)),
            reason,
            "{terms:?}"
        );
    }
}

#[test]
fn a_ledger_never_mixes_currencies() {
    let mut ledger = MemoryLedger::default();
    apply(&mut ledger, &offer(), terms(1), at(0));
    let (offer, terms) = (
        Offer {
            currency: "EUR".into(),
            ..offer()
        },
        Terms::new(1, 5, "EUR", at(3_600)),
    );
    assert_eq!(apply(&mut ledger, &offer, terms, at(0)), "terms");
}

#[test]
fn a_commitment_needs_the_certified_key_and_its_own_chain_key() {
    let ((key, client), offer, seed) = (alice(), offer(), Seed::random());
    let refusal = |signer, chain_key| {
        let commitment =
            Commitment::sign(&offer.circulator, &offer.url, terms(1), &seed, signer).unwrap();
        issue(
            &mut MemoryLedger::default(),
            &offer,
            100,
            (&client, &commitment, &chain_key),
            at(0),
        )
        .unwrap()
        .unwrap_err()
    };
    let mallory = testing::key("mallory", KeySpec::Ed25519);
    assert_eq!(
        refusal(&mallory, seed.chain_key()).reason(),
        "bad_signature"
    );
    assert_eq!(
        refusal(&key, Seed::random().chain_key()).reason(),
        "malformed"
    );
    let weak = testing::rsa1024("alice");
    let client = Vouched::new("", "alice", weak.public_key().clone(), at(7_200)).unwrap();
    let commitment =
        Commitment::sign(&offer.circulator, &offer.url, terms(1), &seed, &weak).unwrap();
    assert!(
        issue(
            &mut MemoryLedger::default(),
            &offer,
            100,
            (&client, &commitment, &seed.chain_key()),
            at(0)
        )
        .unwrap()
        .is_err()
    );
}

#[test]
fn only_the_bank_and_its_token_services_vouch_and_each_for_its_own_accounts() {
    let (bank, idp) = (TestSite::new("bank"), TestSite::new("idp"));
    bank.pin(&idp);
    let key = alice().0;
    let certify = |by: &TestSite, circulator, user| {
        ClientCertificate::issue(&by.directory(), circulator, user, key.public_key(), at(60))
            .unwrap()
            .to_string()
    };
    let verify = |text: &str, now| match text
        .parse()
        .and_then(|it: ClientCertificate| it.verify(&bank.directory(), now))
    {
        Ok(client) => client.account().to_owned(),
        Err(refusal) => refusal.reason().to_owned(),
    };
    let id = "https://bank.example";
    let (ours, theirs) = (certify(&bank, id, "alice"), certify(&idp, id, "alice"));
    assert_eq!(
        [
            verify(&ours, at(59)),
            verify(&ours, at(60)),
            verify(&theirs, at(0))
        ],
        ["alice", "expired", "unknown_issuer"]
    );

    bank.set("metering.token_services", r#"["idp"]"#);
    assert_eq!(verify(&theirs, at(0)), "idp/alice");
    assert_eq!(
        verify(&certify(&bank, id, "idp/alice"), at(0)),
        "/idp/alice"
    );
    assert_eq!(
        verify(&certify(&idp, "https://other.example", "alice"), at(0)),
        "wrong_audience"
    );
    assert_eq!(verify(&certify(&bank, id, "a\nb"), at(0)), "malformed");
    assert_eq!(
        verify(&format!(" {}\r\n{}\r\n", &ours[..70], &ours[70..]), at(0)),
        "alice"
    );
    for (signed, other) in [(&ours, &theirs), (&theirs, &ours)] {
        let swapped = format!(
            "{}.{}",
            signed.rsplit_once('.').unwrap().0,
            other.rsplit_once('.').unwrap().1
        );
        assert_eq!(verify(&swapped, at(0)), "bad_signature");
    }
    assert!(ours.parse::<Commitment>().is_err());

    let pin = idp
        .directory()
        .primary_key(Usage::Signing)
        .certificate()
        .fingerprint();
    bank.edit(|editor| editor.revoke(pin, "test", "stolen"));
    assert_eq!(verify(&theirs, at(0)), "bad_signature");
}
