use jiff::SignedDuration;
use serde_json::json;
use tessera_authority::{
    Attempt, CheckError, Client, Enrolment, Error, IdentityCheck, KnownAuthorities, Policy, Proofs,
    Quorum, SignedIn, TotpSecret,
};
use tessera_keyring::testing::new_key;
use tessera_keyring::{Clock, Usage};
use tessera_threshold::{Bytes, Statement, transcript};

use crate::world::{
    NAMES, World, break_audit_trail, key_of, keys_of, name_of, only, outcomes, says,
};

pub(crate) const FAILED: &str = "A1 refused (the identity check failed)";

/// Signs in as `user` at A1, with alice's key at A2, so that A1 decides.
fn at_a1(world: &World, quorum: &Quorum, user: &str, proofs: Proofs) -> Result<SignedIn, Error> {
    world.client().sign_in(
        &only(quorum),
        &format!("{user}@A1|alice@A2").parse().unwrap(),
        &proofs.key("A2", key_of("alice")),
    )
}

#[test]
fn a_user_must_pass_every_check_and_learns_nothing_from_failing() {
    let (world, quorum) = World::new();
    world.nodes[0].site.set("authority.attempts", "20");
    let (secret, users) = (TotpSecret::random(), world.users(0));
    users
        .enrol(
            "carol",
            &Enrolment::new()
                .password("correct horse")
                .unwrap()
                .totp(&secret),
        )
        .unwrap();
    users
        .enrol(
            "carol",
            &Enrolment::new().key(key_of("carol").public_key()).unwrap(),
        )
        .unwrap();
    let code = secret.code(world.clock.now());
    let proofs = |password, code: &str, key| {
        Proofs::new()
            .password("A1", password)
            .code("A1", code)
            .key("A1", key_of(key))
    };
    for wrong in [
        proofs("wrong horse", &code, "carol"),
        proofs(
            "correct horse",
            &secret.code(world.clock.now() - SignedDuration::from_secs(60)),
            "carol",
        ),
        proofs("correct horse", &code, "alice"),
        Proofs::new()
            .password("A1", "correct horse")
            .key("A1", key_of("carol")),
    ] {
        says(at_a1(&world, &quorum, "carol", wrong), FAILED);
    }
    says(
        at_a1(
            &world,
            &quorum,
            "nobody",
            proofs("correct horse", &code, "carol"),
        ),
        FAILED,
    );
    assert_eq!(
        at_a1(
            &world,
            &quorum,
            "carol",
            proofs("correct horse", &code, "carol")
        )
        .unwrap()
        .signers,
        ["A1", "A2"]
    );
    assert_eq!(
        outcomes(&world.nodes[0].store, "sign-in"),
        [&["not_identified"; 5][..], &["ok"]].concat()
    );
}

#[test]
fn a_code_signs_in_once_even_across_a_restart_and_takes_earlier_codes_with_it() {
    let (mut world, quorum) = World::new();
    let secret = TotpSecret::random();
    world
        .users(0)
        .enrol("carol", &Enrolment::new().totp(&secret))
        .unwrap();
    let now = world.clock.now();
    let code =
        |seconds| Proofs::new().code("A1", &secret.code(now + SignedDuration::from_secs(seconds)));
    at_a1(&world, &quorum, "carol", code(0)).unwrap();
    world.restart(0, world.authority(0));
    says(at_a1(&world, &quorum, "carol", code(0)), FAILED);
    says(at_a1(&world, &quorum, "carol", code(-30)), FAILED);
    at_a1(&world, &quorum, "carol", code(30)).unwrap();
}

#[test]
fn one_code_serves_for_the_next_quorum_of_the_same_sign_in() {
    let (world, _) = World::new();
    let (first, second) = (
        world.generate("first", &["A1", "A2"]),
        world.generate("second", &["A2", "A3"]),
    );
    let secret = TotpSecret::random();
    world
        .users(1)
        .enrol("alice", &Enrolment::new().totp(&secret))
        .unwrap();
    let proofs = keys_of("alice", &NAMES)
        .code("A2", &secret.code(world.clock.now()))
        .key("A1", key_of("bob"));
    let signed_in = world
        .client()
        .sign_in(
            &Policy::any_of(vec![first, second]).unwrap(),
            &name_of("alice"),
            &proofs,
        )
        .unwrap();
    assert_eq!(
        (signed_in.quorum.name(), signed_in.passed_over.len()),
        ("second", 1)
    );
}

#[test]
fn failures_lock_a_name_out_whether_or_not_it_is_enrolled() {
    let (world, quorum) = World::new();
    world.nodes[0].site.set("authority.attempts", "2");
    let attempt = |user, key| at_a1(&world, &quorum, user, keys_of(key, &["A1"]));
    for _ in 0..2 {
        says(attempt("alice", "bob"), FAILED);
        attempt("alice", "alice").unwrap();
    }
    for user in ["alice", "bob", "nobody"] {
        (0..2).for_each(|_| says(attempt(user, "carol"), FAILED));
        says(attempt(user, user), "is locked out until");
    }
    world.users(0).unlock("bob").unwrap();
    attempt("bob", "bob").unwrap();
    world.clock.advance(SignedDuration::from_secs(899));
    says(attempt("alice", "alice"), "is locked out until");
    world.clock.advance(SignedDuration::from_secs(1));
    attempt("alice", "alice").unwrap();
}

#[test]
fn one_address_is_throttled_whatever_names_it_tries() {
    let (world, quorum) = World::new();
    world.nodes[0]
        .site
        .set("authority.sign_ins_per_minute", "2");
    let attempt = |user| at_a1(&world, &quorum, user, keys_of("alice", &["A1"]));
    says(attempt("x"), FAILED);
    says(attempt("y"), FAILED);
    says(attempt("alice"), "too many sign-ins from your address");
    world.clock.advance(SignedDuration::from_secs(60));
    attempt("alice").unwrap();
}

struct Riddle;

impl IdentityCheck for Riddle {
    fn name(&self) -> &str {
        "riddle"
    }

    fn verify(&self, attempt: &Attempt<'_>) -> Result<bool, CheckError> {
        if attempt.proof == b"crash" {
            Err("the sphinx is out".into())
        } else {
            Ok(attempt.proof == attempt.record.as_bytes())
        }
    }
}

#[test]
fn an_applications_own_check_is_enforced_and_never_skipped() {
    let (mut world, quorum) = World::new();
    world
        .users(0)
        .enrol("alice", &Enrolment::new().other("riddle", "a towel"))
        .unwrap();
    let answer = |world: &World, answer: &str| {
        at_a1(
            world,
            &quorum,
            "alice",
            keys_of("alice", &["A1"]).other("A1", "riddle", answer.as_bytes()),
        )
    };
    says(answer(&world, "a towel"), FAILED);
    world.restart(0, world.authority(0).check(Riddle));
    says(answer(&world, "a sponge"), FAILED);
    says(
        answer(&world, "crash"),
        "A1 is unavailable (it has a fault of its own",
    );
    answer(&world, "a towel").unwrap();

    world.nodes[0]
        .site
        .set("authority.require", r#"["riddle"]"#);
    says(
        at_a1(&world, &quorum, "bob", keys_of("bob", &["A1"])),
        FAILED,
    );
}

#[test]
fn an_authority_checks_its_own_part_and_the_statement_that_the_key_signed() {
    let (world, quorum) = World::new();
    let statement = |name: &str, holder| {
        Statement::new(
            &name.parse().unwrap(),
            key_of(holder).public_key(),
            quorum.key(),
            world.clock.now(),
            SignedDuration::from_hours(1),
        )
        .unwrap()
    };
    let send = |sent: &Statement, signed: &Statement, authority: &str| {
        let message = transcript(
            "registered key",
            &[authority.as_bytes(), signed.fingerprint().as_bytes()],
        );
        let proof = key_of("alice")
            .sign(tessera_keyring::SignatureAlgorithm::Ed25519, &message)
            .unwrap();
        world.post(
            0,
            &json!({ "sign_in": { "statement": sent, "proofs": { "key": Bytes::new(proof) } } }),
        )
    };
    let (own, thiefs, partless) = (
        statement("alice@A1|x@A2", "laptop"),
        statement("alice@A1|x@A2", "thief"),
        statement("alice@A2|alice@A3", "laptop"),
    );
    assert!(send(&own, &own, "A1")["offer"].is_object());
    assert_eq!(
        send(&thiefs, &own, "A1")["refused"],
        "the identity check failed"
    );
    assert_eq!(
        send(&own, &own, "A2")["refused"],
        "the identity check failed"
    );
    assert_eq!(
        send(&partless, &partless, "A1")["refused"],
        "the name has no part for A1"
    );
}

#[test]
fn a_certificate_is_neither_too_long_nor_dated_ahead() {
    let (world, quorum) = World::new();
    let attempt = |client: Client| {
        client.sign_in(&only(&quorum), &name_of("alice"), &keys_of("alice", &NAMES))
    };
    attempt(world.client().lifetime(SignedDuration::from_hours(8))).unwrap();
    says(
        attempt(world.client().lifetime(SignedDuration::from_mins(481))),
        "a sign-in may last 8h, not 8h 1m",
    );
    for seconds in [61, -61] {
        says(
            attempt(world.client().clock(Clock::fixed(
                world.clock.now() + SignedDuration::from_secs(seconds),
            ))),
            "and its clock says",
        );
    }
}

#[test]
fn a_policy_cannot_send_a_password_to_another_server() {
    let (world, quorum) = World::new();
    let mut addresses = quorum.addresses().clone();
    addresses.insert("A1".into(), addresses["A3"].clone());
    let lure = Quorum::new("retail", 2, addresses, quorum.certificate().clone()).unwrap();
    says(
        world.sign_in(&lure, &["A1", "A2"]),
        "A1 is unavailable (its server showed certificate",
    );
    let stranger = Client::new(KnownAuthorities::new()).sign_in(
        &only(&lure),
        &name_of("alice"),
        &keys_of("alice", &NAMES),
    );
    says(
        stranger,
        "A1 was not asked (its fingerprint is not known here)",
    );
    assert_eq!(outcomes(&world.nodes[2].store, "sign-in"), [""; 0]);
}

#[test]
fn a_client_learns_an_authoritys_next_tls_certificate() {
    let (world, quorum) = World::new();
    let folder = tempfile::tempdir().unwrap();
    let open = || KnownAuthorities::open(folder.path().join("known.json")).unwrap();
    (0..2).for_each(|index| {
        open()
            .trust(NAMES[index], world.fingerprint(index))
            .unwrap()
    });
    let next = world.nodes[0]
        .site
        .edit(|editor| editor.stage(Usage::Tls, &new_key("next", Usage::Tls)));
    Client::new(open())
        .clock(world.clock.clone())
        .sign_in(&only(&quorum), &name_of("alice"), &keys_of("alice", &NAMES))
        .unwrap();
    assert_eq!(
        open().fingerprints("A1"),
        [world.fingerprint(0), next.fingerprint()]
    );
}

#[test]
fn no_share_leaves_without_its_audit_record() {
    let (world, quorum) = World::new();
    break_audit_trail(&world.nodes[0].site);
    says(world.sign_in(&quorum, &["A1", "A2"]), "A1 is unavailable");
}
