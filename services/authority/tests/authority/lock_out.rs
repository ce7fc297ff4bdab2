//! Guessing is bounded, and nothing but a wrong credential counts.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use jiff::SignedDuration;
use serde_json::{Value, json};
use tessera_authority::{
    Attempt, CheckError, Client, Device, Enrolment, Error, IdentityCheck, KnownAuthorities, Proofs,
    Quorum, SignedIn,
};
use tessera_keyring::Fingerprint;
use tessera_keyring::testing::TestSite;
use tessera_threshold::{Bytes, Statement};

use crate::identity::FAILED;
use crate::world::{NAMES, World, key_of, keys_of, name_of, only, says};

const LOCKED: &str = "is locked out until";

/// A check that is slow, as a password's is, and counts how often it has been made.
struct Pin(Arc<AtomicUsize>);

impl IdentityCheck for Pin {
    fn name(&self) -> &str {
        "pin"
    }

    fn verify(&self, attempt: &Attempt<'_>) -> Result<bool, CheckError> {
        self.0.fetch_add(1, SeqCst);
        thread::sleep(Duration::from_millis(100));
        match attempt.proof {
            b"outage" => Err("the PIN service is down".into()),
            proof => Ok(proof == attempt.record.as_bytes()),
        }
    }
}

/// At A1, carol has the PIN 1234.
fn with_pins() -> (World, Quorum, Arc<AtomicUsize>) {
    let ((mut world, quorum), made) = (World::new(), Arc::new(AtomicUsize::new(0)));
    world
        .users(0)
        .enrol("carol", &Enrolment::new().other("pin", "1234"))
        .unwrap();
    world.restart(0, world.authority(0).check(Pin(made.clone())));
    (world, quorum, made)
}

fn send_pin(world: &World, quorum: &Quorum, pin: &str) -> Value {
    let (key, hour) = (key_of("laptop"), SignedDuration::from_hours(1));
    let statement = Statement::new(
        &name_of("carol"),
        key.public_key(),
        quorum.key(),
        world.clock.now(),
        hour,
    );
    let request = json!({ "statement": statement.unwrap(), "proofs": { "pin": Bytes::new(pin) } });
    world.post(0, &json!({ "sign_in": request }))
}

fn at_once(count: usize, send: impl Fn() -> Value + Sync) -> Vec<Value> {
    thread::scope(|scope| {
        let senders: Vec<_> = (0..count).map(|_| scope.spawn(&send)).collect();
        senders.into_iter().map(|it| it.join().unwrap()).collect()
    })
}

/// Signs in as alice, with the key of `holder` at A1.
fn try_as(
    client: &Client,
    quorum: &Quorum,
    holder: &str,
    proofs: Proofs,
) -> Result<SignedIn, Error> {
    let proofs = proofs.key("A1", key_of(holder)).key("A2", key_of("alice"));
    client.sign_in(&only(quorum), &name_of("alice"), &proofs)
}

#[test]
fn good_sign_ins_made_at_once_from_one_address_all_pass() {
    let (world, quorum, _) = with_pins();
    for reply in at_once(100, || send_pin(&world, &quorum, "1234")) {
        assert!(reply["offer"].is_object(), "{reply}");
    }
}

#[test]
fn guesses_made_at_once_cannot_pass_the_limit() {
    let (world, quorum, made) = with_pins();
    let replies = at_once(30, || send_pin(&world, &quorum, "0000"));
    let locked = replies
        .iter()
        .filter(|it| it["refused"].as_str().unwrap().contains(LOCKED));
    assert_eq!((made.load(SeqCst), locked.count()), (5, 25));
}

#[test]
fn a_check_that_could_not_be_made_locks_nobody_out() {
    let (world, quorum, _) = with_pins();
    for _ in 0..6 {
        assert!(send_pin(&world, &quorum, "outage")["unavailable"].is_string());
    }
    assert!(send_pin(&world, &quorum, "1234")["offer"].is_object());
}

#[test]
fn a_stranger_cannot_lock_a_user_out_of_a_known_device() {
    let (world, quorum) = World::new();
    let folder = tempfile::tempdir().unwrap();
    let known = || KnownAuthorities::open(folder.path().join("known.json")).unwrap();
    let laptop = || {
        (0..2).for_each(|index| {
            known()
                .trust(NAMES[index], world.fingerprint(index))
                .unwrap()
        });
        Client::new(known()).clock(world.clock.clone())
    };
    let attempt = |client: Client, holder| try_as(&client, &quorum, holder, Proofs::new());
    attempt(laptop(), "alice").unwrap();

    // The stranger has an account too, and shares her address.
    let stranger = world.client();
    stranger
        .sign_in(
            &only(&quorum),
            &name_of("bob"),
            &keys_of("bob", &["A1", "A2"]),
        )
        .unwrap();
    (0..5).for_each(|_| says(attempt(stranger.clone(), "bob"), FAILED));
    world.clock.advance(SignedDuration::from_secs(30));
    attempt(laptop(), "alice").unwrap();
    says(
        attempt(stranger.clone(), "bob"),
        "try again in 14m 30s, or from a device",
    );
    world.nodes[0]
        .site
        .set("authority.sign_ins_per_minute", "5");
    says(
        attempt(stranger, "bob"),
        "from your address have failed; try again in 30s",
    );
    attempt(laptop(), "alice").unwrap();

    // Whoever steals the laptop cannot guess for ever either.
    (0..5).for_each(|_| says(attempt(laptop(), "bob"), FAILED));
    says(attempt(laptop(), "alice"), "try again in 15m)");
    world.clock.advance(SignedDuration::from_secs(30));
    world.users(0).unlock("alice").unwrap();
    attempt(laptop(), "alice").unwrap();
    attempt(world.client(), "alice").unwrap();
}

#[test]
fn a_stranger_at_a_portal_cannot_lock_a_user_out_of_a_known_browser() {
    let ((world, quorum), bank) = (World::new(), TestSite::new("bank"));
    for node in &world.nodes {
        bank.pin(&node.site);
        node.site.pin(&bank);
        node.site
            .set("partners.bank.backchannel.operations", r#"["authority"]"#);
    }
    let portal = Client::for_portal(bank.keyring()).clock(world.clock.clone());
    let attempt = |browser, holder| try_as(&portal, &quorum, holder, Proofs::new().device(browser));
    let cookie = Device::random().to_cookie();
    attempt(cookie.parse().unwrap(), "alice").unwrap();
    (0..5).for_each(|_| says(attempt(Device::random(), "bob"), FAILED));
    says(attempt(Device::random(), "bob"), LOCKED);
    attempt(cookie.parse().unwrap(), "alice").unwrap();
    says("".parse::<Device>(), "not a device's secret");
}

#[test]
fn another_authority_of_the_same_name_is_shown_another_device_secret() {
    let (world, quorum) = World::new();
    let known = world.known();
    let client = Client::new(known.clone()).clock(world.clock.clone());
    try_as(&client, &quorum, "alice", Proofs::new()).unwrap();
    for _ in 0..5 {
        says(
            try_as(&world.client(), &quorum, "bob", Proofs::new()),
            FAILED,
        );
    }
    known.trust("A1", Fingerprint::of(b"a newcomer")).unwrap();
    known.trust("A1", world.fingerprint(0)).unwrap();
    says(try_as(&client, &quorum, "alice", Proofs::new()), LOCKED);
}
