//! Signed requests and MAC keys.

use jiff::SignedDuration;
use tessera_delegation::{Condition, Revalidation, Tag};
use tessera_keyring::{Clock, Endpoint};
use tessera_signed_http::{Call, CallError, Challenge, Gate, Request};
use tessera_store::Store;

use crate::site::{Site, key, refusal, who};

const POSTED: Request<'_> = Request::new("POST", "/a?to=me", b"text/plain", b"pay 5");

fn posted(site: &Site) -> Call {
    Call::new("POST", &site.at("/a?to=me")).body("text/plain", "pay 5")
}

/// The headers of a signed request and of the next one, which has a MAC.
fn overheard(site: &Site) -> [String; 2] {
    let client = site.client("alice", &[site.grant(&who("alice"), "(a)")]);
    (0..2).for_each(|_| {
        assert!(
            client
                .send(&posted(site))
                .unwrap()
                .body()
                .starts_with(b"pay 5|")
        )
    });
    site.headers().split_off(1).try_into().unwrap()
}

fn present(gate: &Gate, request: &Request<'_>, header: &str) -> Result<(), &'static str> {
    let spoken = gate.authenticate(request, Some(header), None);
    spoken
        .and_then(|spoken| gate.admit(spoken, &Tag::words(["a"])))
        .map(drop)
        .map_err(|refusal| refusal.reason())
}

#[test]
fn a_challenge_names_the_issuer_and_the_least_tag() {
    let site = Site::start();
    let error = site
        .client("alice", &[site.grant(&who("alice"), "(b)")])
        .send(&Call::get(&site.at("/a/x")))
        .unwrap_err();
    let CallError::NoProof { challenge, .. } = error else {
        panic!("{error}")
    };
    assert!(
        challenge.tag == Tag::words(["a", "x"]) && challenge.issuers[0].is(&(&site.key()).into())
    );
}

#[test]
fn the_client_signs_once_and_then_uses_a_mac_key_until_it_expires() {
    let site = Site::start();
    let client = site.client("alice", &[site.grant(&who("alice"), "(a)")]);
    let get = |path| {
        String::from_utf8(client.send(&Call::get(&site.at(path))).unwrap().into_body()).unwrap()
    };
    assert!(get("/a/1").contains("-> request "));
    assert!(get("/a/2%20x?q=é").contains("-> MAC key "));
    assert_eq!(site.schemes(), ["none", "Tessera", "Tessera-MAC"]);
    site.clock.advance(SignedDuration::from_mins(6));
    get("/a/3");
    assert_eq!(site.schemes(), ["none", "Tessera"]);
}

#[test]
fn a_mac_key_allows_no_more_than_its_proof_and_obeys_revocation() {
    let site = Site::start();
    let (a, b) = (
        site.grant(&who("alice"), "(a)"),
        site.grant(&who("alice"), "(b)"),
    );
    let client = site.client("alice", &[a, b.clone()]);
    let get = |path| client.send(&Call::get(&site.at(path)));
    get("/a").unwrap();
    assert!(matches!(get("/c"), Err(CallError::NoProof { .. })));
    get("/b").unwrap();
    assert_eq!(
        site.schemes(),
        ["none", "Tessera", "Tessera-MAC", "Tessera-MAC", "Tessera"]
    );
    site.revoke(&b);
    assert_eq!(refusal(get("/b").unwrap_err()), "403 revoked");

    client
        .learn(&site.grant(&who("alice"), "(b)").verify().unwrap())
        .unwrap();
    get("/b").unwrap();
}

#[test]
fn a_request_cannot_be_replayed_even_at_another_node() {
    let site = Site::start();
    let [signed, maced] = overheard(&site);
    assert_eq!(present(&site.gate, &POSTED, &signed), Err("replayed"));
    assert_eq!(present(&site.gate, &POSTED, &maced), Err("replayed"));
    let node = Gate::new(site.authority.clone(), site.store.clone(), &site.at(""))
        .clock(site.clock.clone());
    assert_eq!(present(&node, &POSTED, &signed), Err("replayed"));
    assert_eq!(present(&node, &POSTED, &maced), Err("proof_required"));
    for seconds in [61, -122] {
        site.clock.advance(SignedDuration::from_secs(seconds));
        assert_eq!(
            [&signed, &maced].map(|header| present(&site.gate, &POSTED, header)),
            [Err("stale"); 2]
        );
    }
}

#[test]
fn clocks_may_differ_by_a_minute_either_way() {
    let site = Site::start();
    let proofs = [site.grant(&who("alice"), "(a)")];
    site.clock.advance(SignedDuration::from_mins(10));
    let get = |seconds| {
        let clock = Clock::fixed(site.clock.now() + SignedDuration::from_secs(seconds));
        site.client("alice", &proofs)
            .clock(clock)
            .send(&Call::get(&site.at("/a")).answered_by(&(&site.key()).into()))
    };
    get(60).unwrap();
    get(-60).unwrap();
    assert!(get(61).unwrap_err().to_string().contains("stale"));
}

#[test]
fn a_proof_cannot_be_moved_to_another_request() {
    let site = Site::start();
    let [signed, maced] = overheard(&site);
    for moved in [
        Request::new("PUT", "/a?to=me", b"text/plain", b"pay 5"),
        Request::new("POST", "/a?to=thief", b"text/plain", b"pay 5"),
        Request::new("POST", "/a?to=me", b"text/html", b"pay 5"),
        Request::new("POST", "/a?to=me", b"text/plain", b"pay 500"),
    ] {
        assert_eq!(present(&site.gate, &moved, &signed), Err("wrong_subject"));
        assert_eq!(present(&site.gate, &moved, &maced), Err("bad_signature"));
    }
    let with = |header: &str, name: &str, value: &str| {
        let (before, after) = header.split_once(&format!("{name}=\"")).unwrap();
        format!(
            "{before}{name}=\"{value}\"{}",
            after.split_once('"').unwrap().1
        )
    };
    let later = (site.clock.now().as_millisecond() + 1).to_string();
    for (name, value) in [
        ("time", &*later),
        ("nonce", "AAAAAAAAAAAAAAAAAAAAAA=="),
        ("exchange", &format!("{}=", "A".repeat(43))),
    ] {
        assert_eq!(
            present(&site.gate, &POSTED, &with(&signed, name, value)),
            Err("wrong_subject"),
            "{name}"
        );
    }
    for (name, value) in [("time", &*later), ("count", "9")] {
        assert_eq!(
            present(&site.gate, &POSTED, &with(&maced, name, value)),
            Err("bad_signature"),
            "{name}"
        );
    }
    let copied = with(
        &signed,
        "proof",
        &site.grant(&who("alice"), "(a)").to_string(),
    );
    assert_eq!(present(&site.gate, &POSTED, &copied), Err("wrong_subject"));

    let fresh = |url: &Endpoint| {
        Gate::new(site.authority.clone(), Store::in_memory().unwrap(), url)
            .clock(site.clock.clone())
    };
    assert_eq!(
        present(
            &fresh(&"https://other.example".parse().unwrap()),
            &POSTED,
            &signed
        ),
        Err("wrong_subject")
    );
    assert_eq!(present(&fresh(&site.at("")), &POSTED, &signed), Ok(()));
}

#[test]
fn a_proof_that_falls_short_gets_403() {
    let site = Site::start();
    let client = site.client("alice", &[site.grant(&who("alice"), "(a)")]);
    let bluff = |issuer, tag| {
        Call::get(&site.at("/b")).expecting(Challenge::new(vec![issuer], Tag::words([tag])))
    };
    assert_eq!(
        refusal(client.send(&bluff((&site.key()).into(), "a")).unwrap_err()),
        "403 not_covered"
    );
    assert_eq!(
        refusal(client.send(&bluff(who("alice"), "b")).unwrap_err()),
        "403 unknown_issuer"
    );
}

#[test]
fn a_gateways_mac_key_for_one_client_never_serves_another() {
    let site = Site::start();
    let for_client = |name| {
        site.grant(
            &who("gateway").quoting(&who(name)).unwrap(),
            &format!("({name})"),
        )
    };
    let gateway = site.client("gateway", &[for_client("alice"), for_client("bob")]);
    gateway
        .send(&Call::get(&site.at("/alice")).quoting(&who("alice")))
        .unwrap();
    for confused in [
        Call::get(&site.at("/alice")).quoting(&who("bob")),
        Call::get(&site.at("/alice")),
    ] {
        assert!(matches!(
            gateway.send(&confused),
            Err(CallError::NoProof { .. })
        ));
    }
}

#[test]
fn a_grant_that_needs_revalidation_gets_no_mac_key() {
    let site = Site::start();
    let proofs = [site
        .draft(&who("alice"), "(a)")
        .requiring(Condition::Revalidation(who("registry")))
        .sign(&site.key())
        .unwrap()];
    assert_eq!(
        refusal(
            site.client("alice", &proofs)
                .send(&posted(&site))
                .unwrap_err()
        ),
        "403 needs_revalidation"
    );
    let client = site
        .client("alice", &proofs)
        .revalidating(|link, request| Revalidation::sign(&key("registry"), link.id, request).ok());
    (0..2).for_each(|_| drop(client.send(&posted(&site)).unwrap()));
    assert!(!site.schemes().contains(&"Tessera-MAC".into()));
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let site = Site::start();
    let start = format!(
        "Tessera version=1, time={}, nonce=\"AAAAAAAAAAAAAAAAAAAAAA==\"",
        site.clock.now().as_millisecond()
    );
    for (header, reason) in [
        ("Bearer abc".into(), "proof_required"),
        ("Tessera version=2".into(), "malformed"),
        ("Tessera-MAC version=1, version=1".into(), "malformed"),
        (
            "Tessera version=1, time=9223372036854775807".into(),
            "malformed",
        ),
        (start.clone(), "malformed"),
        (format!("{start}, proof={}", "(".repeat(100)), "too_large"),
        (
            format!("{start}, proof={}", "a".repeat(70_000)),
            "too_large",
        ),
    ] {
        assert_eq!(
            present(&site.gate, &POSTED, &header),
            Err(reason),
            "{header:.60}"
        );
    }
    let client = site.client("alice", &[site.grant(&who("alice"), "(a)")]);
    let error = client
        .send(&posted(&site).body("text/plain", "x".repeat(1001)))
        .unwrap_err();
    assert!(
        error
            .to_string()
            .contains("413: the body is over 1000 bytes"),
        "{error}"
    );
}

#[test]
fn with_the_store_down_no_signed_request_is_let_in() {
    let site = Site::start();
    let [signed, _] = overheard(&site);
    let path = site.owner.path().join("broken.db");
    let store = Store::open(path.to_str().unwrap()).unwrap();
    rusqlite::Connection::open(path)
        .unwrap()
        .execute("DROP TABLE tessera_used", [])
        .unwrap();
    let gate = Gate::new(site.authority.clone(), store, &site.at("")).clock(site.clock.clone());
    assert_eq!(present(&gate, &POSTED, &signed), Err("unavailable"));
}
