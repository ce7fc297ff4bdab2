//! Keys, grants and questions for the tests.

use jiff::{SignedDuration, Timestamp};
use proptest::test_runner::{Config, RngSeed};
use tessera_delegation::{Denial, Grant, Principal, Proof, Query, Revocations, Tag, Validity};
use tessera_keyring::{Fingerprint, KeySpec, PrivateKey, testing};

pub(crate) fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(2693),
        failure_persistence: None,
        ..Config::default()
    }
}

pub(crate) fn now() -> Timestamp {
    "2030-01-01T12:00:00Z".parse().unwrap()
}

pub(crate) fn minutes(count: i64) -> Timestamp {
    now() + SignedDuration::from_mins(count)
}

pub(crate) fn hour() -> Validity {
    Validity::new(now(), minutes(60))
}

pub(crate) fn key(name: &str) -> PrivateKey {
    testing::key(name, KeySpec::Ed25519)
}

pub(crate) fn who(name: &str) -> Principal {
    Principal::from(&key(name))
}

pub(crate) fn hashed(name: &str) -> Principal {
    Principal::key_hash(key(name).public_key().fingerprint())
}

pub(crate) fn request() -> Principal {
    Principal::request(Fingerprint::of(b"GET /"))
}

pub(crate) fn tag(text: &str) -> Tag {
    text.parse().unwrap()
}

/// `signer` says, as `issuer`, that `subject` speaks for it.
pub(crate) fn says(signer: &str, issuer: &Principal, subject: &Principal, text: &str) -> Proof {
    Grant::new(issuer, subject, tag(text), hour())
        .sign(&key(signer))
        .unwrap()
}

pub(crate) fn grant(from: &str, to: &Principal, text: &str) -> Proof {
    says(from, &who(from), to, text)
}

pub(crate) fn final_grant(from: &str, to: &Principal) -> Proof {
    Grant::new(&who(from), to, Tag::all(), hour())
        .delegable(false)
        .sign(&key(from))
        .unwrap()
}

/// Sends the proof over the wire and asks whether `subject` speaks for `owner`.
pub(crate) fn ask(proof: &Proof, subject: &Principal, text: &str) -> Result<(), Denial> {
    ask_at(proof, subject, text, now(), &Revocations::default())
}

pub(crate) fn ask_at(
    proof: &Proof,
    subject: &Principal,
    text: &str,
    time: Timestamp,
    revocations: &Revocations,
) -> Result<(), Denial> {
    let received = proof
        .to_string()
        .parse::<Proof>()
        .unwrap()
        .verify()
        .unwrap();
    received
        .authorize(&Query::new(
            subject,
            &[who("owner")],
            &tag(text),
            time,
            revocations,
        ))
        .map(drop)
}
