//! `tessera token issue | verify | inspect`.

use std::fs;

use base64::prelude::*;
use jiff::{SignedDuration, Timestamp};
use serde_json::json;
use tessera_tests::{Outcome, Run};

use super::Pair;

#[track_caller]
fn reason(outcome: Outcome) -> String {
    let refusal = outcome.exits(1).json();
    assert_eq!(refusal["accepted"], false);
    assert_ne!(refusal["detail"].as_str().unwrap(), "");
    refusal["reason"].as_str().unwrap().to_owned()
}

#[test]
fn a_token_is_accepted_once_within_its_time() {
    let pair = Pair::new();
    let attributes = [
        "--attr",
        "email=zoë=<&>@bank.example",
        "--attr",
        "role=saver",
        "--attr",
        "role=trustee",
    ];
    let issued = pair
        .issue(&[&attributes[..], &["--json"]].concat())
        .exits(0)
        .json();
    let token = issued["token"].as_str().unwrap();

    let at = |minutes| (Timestamp::now() + SignedDuration::from_mins(minutes)).to_string();
    assert_eq!(reason(pair.verify(token, &["--now", &at(2)])), "expired");
    assert_eq!(
        reason(pair.verify(token, &["--now", &at(-2)])),
        "not_yet_valid"
    );
    assert_eq!(
        reason(pair.verify(token, &["--in-response-to", "_other"])),
        "wrong_request"
    );
    pair.verify(token, &["--dry-run"]).exits(0);

    let accepted = pair.verify(token, &[]).exits(0).json();
    assert_eq!(accepted["accepted"], true);
    assert_eq!(accepted["partner"], "bank");
    assert_eq!(accepted["subject"], issued["subject"]);
    assert_ne!(accepted["subject"], "alice");
    assert_eq!(
        accepted["attributes"],
        json!({"email": ["zoë=<&>@bank.example"], "role": ["saver", "trustee"]})
    );
    assert_eq!(reason(pair.verify(token, &[])), "replayed");
    assert_eq!(reason(pair.verify(token, &["--dry-run"])), "replayed");
}

#[test]
fn a_token_is_read_as_people_paste_it_and_junk_gets_its_reason() {
    let pair = Pair::new();
    let token = pair.token();
    let encoded: String = form_urlencoded::byte_serialize(token.as_bytes()).collect();
    let lines: Vec<_> = token.as_bytes().chunks(64).collect();
    for pasted in [
        lines.join(&b"\r\n"[..]),
        encoded.clone().into_bytes(),
        format!("RelayState=%2Fplan&token={encoded}\n").into_bytes(),
        BASE64_STANDARD.decode(&token).unwrap(),
        format!("\u{feff}{token}\r\n")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
    ] {
        pair.verify(pasted, &["--dry-run"]).exits(0);
    }

    assert_eq!(reason(pair.verify("", &[])), "malformed");
    assert_eq!(reason(pair.verify("not a token!", &[])), "malformed");
    for oversize in [
        "A".repeat(8 << 20),
        "AAAAAAAA\n".repeat(200_000),
        "%2B".repeat(2 << 20),
        format!("{token}{}junk", "\n".repeat(8 << 20)),
    ] {
        assert_eq!(reason(pair.verify(oversize, &["--dry-run"])), "too_large");
    }
    let at_the_bank = pair
        .tessera(&["token", "verify", "-", "--dir", "bank", "--json"])
        .feed(&token);
    assert_eq!(reason(at_the_bank), "undecryptable");
}

#[test]
fn inspecting_decrypts_with_a_directory_and_uses_nothing_up() {
    let pair = Pair::new();
    let token = pair
        .issue(&["--attr", "role=one\nforged: line"])
        .exits(0)
        .stdout;
    let inspect = |more: &[&str]| {
        pair.tessera(&["token", "inspect", "-"])
            .args(more)
            .feed(&token)
            .exits(0)
            .stdout
    };
    assert!(!inspect(&[]).contains("forged"));
    assert!(inspect(&["--dir", "planner"]).contains(r"one\nforged"));
    assert!(inspect(&["--dir", "planner", "--xml"]).starts_with("<Token "));
    pair.verify(&token, &[]).exits(0);
}

#[test]
fn wrong_usage_and_configuration_exit_2_and_name_the_cause() {
    let pair = Pair::new();
    pair.issue(&["--attr", "salary=1"])
        .exits(2)
        .says("salary")
        .says("release");
    pair.issue(&["--attr", "salary"])
        .exits(2)
        .says("NAME=VALUE");
    pair.tessera(&[
        "token", "issue", "--dir", "bank", "--to", "acme", "--user", "a",
    ])
    .run()
    .exits(2)
    .says("planner");
    pair.tessera(&["token", "verify", "absent.txt", "--dir", "planner"])
        .run()
        .exits(2)
        .says("absent.txt");
    pair.verify("", &["--now", "2026-03-01 09:30"])
        .exits(2)
        .says("offset");

    let settings = pair.path("bank/tessera.toml");
    fs::write(
        &settings,
        format!(
            "\nstroe = \"x\"\n{}",
            fs::read_to_string(&settings).unwrap()
        ),
    )
    .unwrap();
    pair.issue(&[]).exits(2).says("stroe").says("line 2");
}
