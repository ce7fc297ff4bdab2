//! Payments, and what opens their chains.

use std::sync::{Arc, LazyLock};

use base64::prelude::*;
use tessera_keyring::{Directory, KeySpec, PrivateKey};
use tessera_payword::{ClientCertificate, Commitment, Purchase, Seed, Spend, Spender, Terms};

use crate::keys::identity;
use crate::pair::{NOW, SKEW, site};
use crate::{Target, or_refused, with_mode};

/// Payments, commitments and client certificates.
pub const PAYMENT: Target = Target {
    name: "payment",
    seeds,
    check: |input| check(input).is_some(),
    syntax: None,
};

/// The input is the JSON of a certificate or a commitment, and is put in place of its own.
const WRAP: u8 = 1;

static KEY: LazyLock<PrivateKey> = LazyLock::new(|| identity("holder", KeySpec::Ed25519).0);
static BANK: LazyLock<Arc<Directory>> = LazyLock::new(|| site("bank").directory());

/// A certificate and a commitment.
static SIGNED: LazyLock<[String; 2]> = LazyLock::new(|| {
    let certificate =
        ClientCertificate::issue(&BANK, BANK.id(), "alice", KEY.public_key(), NOW + SKEW);
    let terms = Terms::new(8, 5, "USD", NOW + SKEW);
    let commitment = Commitment::sign(BANK.id(), BANK.id(), terms, &Seed::random(), &KEY);
    [
        certificate.unwrap().to_string(),
        commitment.unwrap().to_string(),
    ]
});

fn seeds() -> Vec<Vec<u8>> {
    let mut spender = Spender::new(&SIGNED[1].parse().unwrap(), Seed::random());
    let purchase = Purchase::new("GET", "https://acme.example", "/", b"");
    let spend = spender.spend("acme", 10, &purchase).unwrap();
    let json = |text| BASE64_URL_SAFE_NO_PAD.decode(payload(text)).unwrap();
    SIGNED
        .iter()
        .flat_map(|text| [with_mode(0, text), with_mode(WRAP, json(text))])
        .chain([with_mode(0, spend.to_string())])
        .collect()
}

fn check(input: &[u8]) -> Option<()> {
    let (&mode, rest) = input.split_first()?;
    if mode & WRAP == 0 {
        let text = str::from_utf8(rest).ok()?;
        return spend(text).or(certificate(text)).or(commitment(text));
    }
    let json = BASE64_URL_SAFE_NO_PAD.encode(rest);
    let [one, other] = SIGNED.each_ref().map(|it| it.replace(payload(it), &json));
    certificate(&one).or(commitment(&other))
}

fn spend(text: &str) -> Option<()> {
    let spend: Spend = or_refused(text.parse())?;
    assert_eq!(spend.to_string(), text, "one payment has two spellings");
    assert!(spend.start() < spend.index());
    Some(())
}

fn certificate(text: &str) -> Option<()> {
    let certificate: ClientCertificate = or_refused(text.parse())?;
    or_refused(certificate.verify(&BANK, NOW))?;
    assert_eq!(certificate.to_string(), SIGNED[0], "a forgery");
    Some(())
}

fn commitment(text: &str) -> Option<()> {
    let commitment: Commitment = or_refused(text.parse())?;
    let (covered, signature) = commitment.signature();
    let key = KEY.public_key();
    key.verify(key.signature_algorithm(), covered, signature)
        .ok()?;
    assert_eq!(commitment.to_string(), SIGNED[1], "a forgery");
    Some(())
}

fn payload(signed: &str) -> &str {
    signed.split('.').nth(1).unwrap()
}
