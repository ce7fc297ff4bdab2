//! Three Ed25519 links beside three Ed25519 blocks that say the same, from text to decision.
//!
//! `cargo run --release --manifest-path tests/benches/biscuit/Cargo.toml`

use std::error::Error;
use std::hint::black_box;
use std::time::{Duration, Instant};

use biscuit_auth::builder::{AuthorizerBuilder, BlockBuilder};
use biscuit_auth::{AuthorizerLimits, Biscuit, KeyPair};
use jiff::{SignedDuration, Timestamp};
use tessera_delegation::{Grant, Principal, Proof, Query, Revocations, Tag, Validity};
use tessera_keyring::{KeySpec, PrivateKey};

type Fallible<T> = Result<T, Box<dyn Error>>;
type Check<'a> = &'a dyn Fn() -> Fallible<()>;

const SAMPLES: usize = 3001;
const FILE: &str = "/statements/alice/may.pdf";
const UNEXPIRED: &str = "check if time($now), $now < 2100-01-01T00:00:00Z;";

fn main() -> Fallible<()> {
    let keys = (0..4)
        .map(|_| PrivateKey::generate(KeySpec::Ed25519))
        .collect::<Result<Vec<_>, _>>()?;
    let day = Validity::starting(Timestamp::now(), SignedDuration::from_hours(24));
    let link = |from: usize, tag: &str| {
        Grant::new(
            &(&keys[from]).into(),
            &(&keys[from + 1]).into(),
            tag.parse()?,
            day,
        )
        .sign(&keys[from])
    };
    let proof = link(0, "(files (* set read write))")?
        .then(&link(1, "(files read (* prefix /statements/))")?)?
        .then(&link(2, "(files read (* prefix /statements/alice/))")?)?
        .to_string();
    let (issuers, subject, revocations) = (
        [Principal::from(&keys[0])],
        Principal::from(&keys[3]),
        Revocations::default(),
    );
    let tessera = || -> Fallible<()> {
        let wanted = Tag::words(["files", "read", FILE]);
        let query = Query::new(&subject, &issuers, &wanted, Timestamp::now(), &revocations);
        Ok(Proof::parse(proof.as_bytes())?
            .verify()?
            .authorize(&query)
            .map(drop)?)
    };

    let root = KeyPair::new();
    let block = |prefix: &str| {
        BlockBuilder::new().code(format!(r#"check if operation("read"), resource($file), $file.starts_with("{prefix}"); {UNEXPIRED}"#))
    };
    let token = Biscuit::builder()
        .code(format!(r#"right("read"); right("write"); {UNEXPIRED}"#))?
        .build(&root)?;
    let token = token
        .append(block("/statements/")?)?
        .append(block("/statements/alice/")?)?
        .to_base64()?;
    // The policy is parsed once, as a server would. The default limit of 1 ms can fail on a busy machine.
    let policy = AuthorizerBuilder::new()
        .code(format!(
            r#"operation("read"); resource("{FILE}"); allow if operation($wanted), right($wanted);"#
        ))?
        .set_limits(AuthorizerLimits {
            max_time: Duration::from_secs(5),
            ..Default::default()
        });
    let public = root.public();
    let signatures = || -> Fallible<()> { Ok(Biscuit::from_base64(&token, public).map(drop)?) };
    let biscuit = || -> Fallible<()> {
        Ok(policy
            .clone()
            .time()
            .build(&Biscuit::from_base64(&token, public)?)?
            .authorize()
            .map(drop)?)
    };

    let [ours, theirs, their_signatures] = in_turns([&tessera, &biscuit, &signatures])?;
    println!("tessera: parse, verify, authorize  {ours:8.1} µs");
    println!(
        "biscuit: parse, verify, authorize  {theirs:8.1} µs  {:.2}×",
        theirs / ours
    );
    println!(
        "biscuit: parse and verify only     {their_signatures:8.1} µs  {:.2}×",
        their_signatures / ours
    );
    Ok(())
}

/// Median microseconds. Taking turns spreads the machine's other work over all alike.
fn in_turns<const N: usize>(checks: [Check<'_>; N]) -> Fallible<[f64; N]> {
    let mut samples = [const { Vec::new() }; N];
    for _ in 0..SAMPLES {
        for (check, samples) in checks.iter().zip(&mut samples) {
            let start = Instant::now();
            black_box(check())?;
            samples.push(start.elapsed());
        }
    }
    Ok(samples.map(|mut samples| samples.select_nth_unstable(SAMPLES / 2).1.as_secs_f64() * 1e6))
}
