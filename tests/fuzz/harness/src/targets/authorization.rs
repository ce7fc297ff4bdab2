//! The headers of signed HTTP.

use std::sync::LazyLock;

use base64::prelude::*;
use tessera_delegation::{Authority, Grant, Principal, Proof, Sexp, Tag, Validity};
use tessera_keyring::{Clock, Fingerprint, KeySpec, PrivateKey};
use tessera_signed_http::{Challenge, Channel, Gate, Request};
use tessera_store::Store;

use crate::keys::identity;
use crate::pair::{NOW, site};
use crate::{Target, or_refused};

/// `Authorization` and `WWW-Authenticate` values.
pub const AUTHORIZATION: Target = Target {
    name: "authorization",
    seeds,
    check: |input| check(input).is_some(),
    syntax: None,
};

const REQUEST: Request<'_> = Request::new("GET", "/rates", b"", b"");
const NONCE: [u8; 16] = [7; 16];

static KEY: LazyLock<PrivateKey> = LazyLock::new(|| identity("holder", KeySpec::Ed25519).0);
static CHANNEL: LazyLock<Channel> = LazyLock::new(|| Channel::in_process("fuzz"));

static GATE: LazyLock<Gate> = LazyLock::new(|| {
    let bank = site("bank");
    let authority = Authority::open(bank.keyring()).unwrap();
    let store = Store::in_memory().unwrap();
    Gate::new(authority, store, bank.directory().url()).clock(Clock::fixed(NOW))
});

/// For the request, for the channel, and for the channel when it quotes a user.
static PROOFS: LazyLock<[Proof; 3]> = LazyLock::new(|| {
    let description = Sexp::canonical_list(&[
        b"tessera-request",
        b"1",
        REQUEST.method.as_bytes(),
        b"https://bank.example",
        REQUEST.target.as_bytes(),
        REQUEST.content_type,
        Fingerprint::of(REQUEST.body).as_bytes(),
        NOW.as_millisecond().to_string().as_bytes(),
        &NONCE,
        b"",
    ]);
    let subjects = [
        Principal::request(Fingerprint::of(&description)),
        CHANNEL.principal().clone(),
        CHANNEL.principal().quoting(&user()).unwrap(),
    ];
    subjects.map(|subject| {
        let issuer = Principal::from(&*KEY);
        let grant = Grant::new(&issuer, &subject, Tag::all(), Validity::ALWAYS);
        grant.serial([0; 12]).sign(&KEY).unwrap()
    })
});

fn seeds() -> Vec<Vec<u8>> {
    let [signed, plain, quoting] = &*PROOFS;
    let (time, nonce) = (NOW.as_millisecond(), BASE64_STANDARD.encode(NONCE));
    let headers = [
        format!(r#"Tessera version="1", time={time}, nonce="{nonce}", proof="{signed}""#),
        Channel::authorization(plain, None),
        Channel::authorization(quoting, Some(&user())),
        GATE.challenge(Tag::words(["rates", "GET"])).to_string(),
    ];
    headers.map(String::into_bytes).into()
}

fn check(input: &[u8]) -> Option<()> {
    let header = str::from_utf8(input).ok()?;
    if let Some(challenge) = Challenge::parse(header) {
        assert_eq!(Challenge::parse(&challenge.to_string()), Some(challenge));
        return Some(());
    }
    // The gate has given out no MAC key, so these are the only proofs that can stand.
    let spoken = or_refused(GATE.authenticate(&REQUEST, Some(header), Some(&CHANNEL)))?;
    for link in spoken.proof().proof().links() {
        let is_genuine = |proof: &Proof| proof.links().iter().any(|it| it.id == link.id);
        assert!(PROOFS.iter().any(is_genuine), "a forgery");
    }
    if spoken.proof().proof().claim().subject == PROOFS[0].claim().subject {
        let parts = [
            NOW.as_millisecond().to_string(),
            BASE64_STANDARD.encode(NONCE),
        ];
        let is_intact = parts.iter().all(|part| header.contains(part));
        assert!(is_intact, "a proof speaks for another request");
    }
    Some(())
}

fn user() -> Principal {
    Principal::user("bank", "alice")
}
