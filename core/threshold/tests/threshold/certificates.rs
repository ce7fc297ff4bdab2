use jiff::Timestamp;
use serde_json::{Value, json};
use tessera_delegation::{Grant, Principal, Query, Revocations, Validity};
use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{Endpoint, KeySpec};
use tessera_threshold::access::{Challenge, Published, Request, Session};
use tessera_threshold::testing::TestQuorum;
use tessera_threshold::{
    Bytes, Credential, Policy, Refusal, SignInCertificate, SubPolicy, generate_locally,
};

use crate::keys::{RSA, altered, both, sent};

const ALICE: &str = "alice@A1|asmith@A2|al@A3";

fn at(seconds: i64) -> Timestamp {
    Timestamp::from_second(1_800_000_000 + seconds).unwrap()
}

fn check(
    quorum: &TestQuorum,
    certificate: &SignInCertificate,
    holder: &Credential,
    now: i64,
) -> Result<String, Refusal> {
    let signature = holder.sign(b"request").unwrap();
    certificate
        .verify_holder(quorum.quorum.key(), at(now), b"request", &signature)
        .map(|statement| statement.name().to_string())
}

#[test]
fn a_certificate_holds_for_its_holder_during_its_time() {
    for shares in both() {
        let quorum = TestQuorum::of("q", shares.to_vec());
        let alice =
            Credential::from_bytes(&quorum.sign_in(ALICE, at(0)).to_bytes().unwrap()).unwrap();
        let at = |now| {
            check(&quorum, alice.certificate(), &alice, now).map_err(|refusal| refusal.reason())
        };
        assert_eq!(
            [-31, -30, 3599, 3600].map(at),
            [
                Err("not_yet_valid"),
                Ok(ALICE.into()),
                Ok(ALICE.into()),
                Err("expired")
            ]
        );
    }
}

#[test]
fn an_unreadable_credential_is_not_quoted() {
    let error = |json: &str| {
        Credential::from_bytes(json.as_bytes())
            .unwrap_err()
            .to_string()
    };
    for json in [r#"{"secret\u001b": 1}"#, r#"{"certificate": "secret"}"#] {
        let error = error(json);
        assert!(
            error.contains("line 1") && !error.contains("secret"),
            "{error}"
        );
    }
    assert!(error(r#"{"new": 1, "version": 2}"#).contains("version 2"));
}

#[test]
fn the_certificate_alone_admits_nobody() {
    let quorum = TestQuorum::new("q");
    let (alice, mallory) = (
        quorum.sign_in(ALICE, at(0)),
        quorum.sign_in("m@A1|m@A2", at(0)),
    );
    assert_eq!(
        check(&quorum, alice.certificate(), &mallory, 0),
        Err(Refusal::NotHolder)
    );
    assert!(Credential::new(alice.certificate().clone(), mallory.key().clone()).is_err());
}

#[test]
fn every_field_of_a_certificate_is_signed() {
    let quorum = TestQuorum::new("q");
    let (alice, mallory) = (
        quorum.sign_in(ALICE, at(0)),
        quorum.sign_in("m@A1|m@A2", at(5)),
    );
    for field in ["name", "client_key", "start", "end"] {
        let theirs = json!(mallory.statement())[field].clone();
        let forged = altered(alice.certificate(), |json| {
            json["statement"][field] = theirs
        });
        assert_eq!(
            check(&quorum, &forged, &mallory, 10),
            Err(Refusal::BadSignature),
            "{field}"
        );
    }
    // The same key, passed off as that of another sub-policy.
    let mut other = quorum.clone();
    other.quorum = altered(&quorum.quorum, |json| json["threshold"] = json!(3));
    let moved = altered(alice.certificate(), |json| {
        json["statement"]["quorum"] = json!(other.quorum.key().fingerprint())
    });
    assert_eq!(check(&other, &moved, &alice, 0), Err(Refusal::BadSignature));
}

#[test]
fn a_quorum_cannot_vouch_for_a_name_that_lacks_its_authorities() {
    let quorum = TestQuorum::new("q");
    let forged = quorum.sign_in("alice@A1|asmith@B1|al@B2", at(0));
    assert!(matches!(
        check(&quorum, forged.certificate(), &forged, 0),
        Err(Refusal::TooFewParts {
            parts: 1,
            needed: 2,
            ..
        })
    ));
}

#[test]
fn the_size_of_a_certificate_does_not_depend_on_the_quorum() {
    let size = |threshold, count| {
        let sub_policy = SubPolicy::new(threshold, (1..=count).map(|n| format!("A{n}"))).unwrap();
        let quorum = TestQuorum::of("q", generate_locally(&sub_policy).unwrap());
        json!(quorum.sign_in(ALICE, at(0)).certificate())
            .to_string()
            .len()
    };
    assert_eq!(size(2, 2), size(6, 7));
}

#[test]
fn a_certificate_is_a_leaf_of_delegation_proofs() {
    for shares in both() {
        let quorum = TestQuorum::of("q", shares.to_vec());
        let (key, owner) = (quorum.quorum.key(), testing::key("owner", KeySpec::Ed25519));
        let grantee = key.principal_for(&ALICE.parse().unwrap()).unwrap();
        let grant = Grant::new(
            &Principal::from(&owner),
            &grantee,
            "(files)".parse().unwrap(),
            Validity::ALWAYS,
        )
        .sign(&owner)
        .unwrap();
        let speaks = |name: &str, now| {
            let person = quorum.sign_in(name, at(0));
            let proof = grant
                .then(&person.certificate().to_proof(key).unwrap())
                .ok()?
                .verify()
                .ok()?;
            let (subject, owners, wanted) = (
                Principal::from(person.key()),
                [Principal::from(&owner)],
                "(files tax)".parse().unwrap(),
            );
            proof
                .authorize(&Query::new(
                    &subject,
                    &owners,
                    &wanted,
                    at(now),
                    &Revocations::default(),
                ))
                .ok()
                .map(drop)
        };
        assert_eq!(
            [
                speaks(ALICE, 0),
                speaks(ALICE, 3600),
                speaks("alice@A1|asmith@A2|m@A3", 0)
            ],
            [Some(()), None, None]
        );
    }
}

struct Visit {
    site: TestSite,
    policy: Policy,
    published: Published,
}

impl Visit {
    fn to(name: &str, quorum: &TestQuorum) -> Self {
        let site = TestSite::new(name);
        quorum.enlist(&site);
        let published = sent(&Published::of(&site.directory()).unwrap());
        Self {
            policy: published.policy().clone(),
            published,
            site,
        }
    }

    fn url(&self) -> Endpoint {
        self.site.directory().url().clone()
    }

    fn admits(&self, request: &Request) -> Result<(), Refusal> {
        request
            .verify(&self.site.directory(), &self.policy, at(0))
            .map(drop)
    }
}

#[test]
fn a_proof_is_good_only_at_the_provider_and_for_the_challenge_it_was_made_for() {
    let quorum = TestQuorum::of("q", RSA.clone());
    let (vault, crook, alice) = (
        Visit::to("vault", &quorum),
        Visit::to("crook", &quorum),
        quorum.sign_in(ALICE, at(0)),
    );
    let request = |url: &Visit, published: &Visit| {
        Request::new(
            &alice,
            &url.url(),
            &published.published,
            Challenge::random(),
        )
        .unwrap()
    };
    assert_eq!(vault.admits(&sent(&request(&vault, &vault))), Ok(()));
    assert_eq!(crook.admits(&request(&crook, &crook)), Ok(()));
    assert_eq!(
        vault.admits(&request(&crook, &vault)),
        Err(Refusal::NotHolder)
    );
    assert_eq!(
        vault.admits(&request(&vault, &crook)),
        Err(Refusal::NotHolder)
    );
    let renewed = altered(&request(&vault, &vault), |json| {
        json["challenge"] = json!(Challenge::random())
    });
    assert_eq!(vault.admits(&renewed), Err(Refusal::NotHolder));

    let stranger = TestQuorum::new("q").sign_in(ALICE, at(0));
    let request = Request::new(
        &stranger,
        &vault.url(),
        &vault.published,
        Challenge::random(),
    )
    .unwrap();
    assert_eq!(
        vault.admits(&request).unwrap_err().reason(),
        "unknown_issuer"
    );
}

#[test]
fn the_provider_proves_itself_for_this_request_and_this_session() {
    let quorum = TestQuorum::new("q");
    let (vault, alice) = (Visit::to("vault", &quorum), quorum.sign_in(ALICE, at(0)));
    let request =
        Request::new(&alice, &vault.url(), &vault.published, Challenge::random()).unwrap();
    let directory = vault.site.directory();
    let holder = request.verify(&directory, &vault.policy, at(0)).unwrap();
    let confirmation = holder
        .confirm(Session::new("1001".into(), "id=secret".into(), at(60)))
        .unwrap();
    let verify = |request, change: &dyn Fn(&mut Value)| {
        altered(&confirmation, change)
            .verify(request, &vault.url(), &vault.published)
            .map(|session| session.account)
    };
    assert_eq!(verify(&request, &|_| ()), Ok("1001".into()));
    assert_eq!(
        verify(&request, &|json| json["session"]["cookie"] =
            json!("id=other")),
        Err(Refusal::NotProvider)
    );
    let later = altered(&request, |json| json["nonce"] = json!(Bytes::new([0; 32])));
    assert_eq!(verify(&later, &|_| ()), Err(Refusal::NotProvider));
}
