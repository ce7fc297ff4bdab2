//! `tessera audit`, over the records of a real hand-off.

use std::fs;

use tessera_tests::Run;

use super::Pair;

#[test]
fn one_sign_on_is_traced_across_both_sides_and_tampering_is_found() {
    let pair = Pair::new();
    let issued = pair
        .issue(&["--attr", "email=private@bank.example", "--json"])
        .exits(0)
        .json();
    let (id, token) = (
        issued["id"].as_str().unwrap(),
        issued["token"].as_str().unwrap(),
    );
    pair.verify(token, &[]).exits(0);
    pair.verify(token, &[]).exits(1);

    let audit = |arguments: &[&str]| pair.tessera(&[&["audit"], arguments].concat()).run();
    let save = |name: &str, arguments: &[&str]| {
        fs::write(pair.path(name), audit(arguments).exits(0).stdout).unwrap()
    };
    save("theirs.json", &["export", id, "--dir", "planner"]);
    let story = audit(&[
        "trace",
        id,
        "--dir",
        "bank",
        "--merge",
        "theirs.json",
        "--json",
    ])
    .exits(0)
    .json();
    let lines = story["events"].as_array().unwrap().iter();
    let lines: Vec<_> = lines
        .map(|line| {
            format!(
                "{} {} {}",
                line["side"], line["event"]["kind"], line["event"]["outcome"]
            )
        })
        .collect();
    assert_eq!(
        lines,
        [
            r#""here" "hand-off" "ok""#,
            r#""planner" "sign-on" "ok""#,
            r#""planner" "sign-on" "replayed""#
        ]
    );
    assert!(!story.to_string().contains("private@"));
    audit(&["trace", "_unknown", "--dir", "bank"])
        .exits(1)
        .says("--archive");

    save("kept.json", &["checkpoint", "--dir", "bank"]);
    audit(&[
        "archive",
        "--dir",
        "bank",
        "--before",
        "2100-01-01T00:00:00Z",
        "--out",
        "old.jsonl",
    ])
    .exits(0);
    let verify = || {
        audit(&[
            "verify",
            "--dir",
            "bank",
            "--archive",
            "old.jsonl",
            "--checkpoint",
            "kept.json",
        ])
    };
    verify().exits(0);
    let archive = fs::read_to_string(pair.path("old.jsonl")).unwrap();
    fs::write(
        pair.path("old.jsonl"),
        archive.replacen("hand-off", "hand-out", 1),
    )
    .unwrap();
    verify().exits(1).says("has been edited");
}

#[test]
fn no_command_signs_or_shows_a_record_that_was_edited() {
    let pair = Pair::new();
    let issued = pair.issue(&["--json"]).exits(0).json();
    let id = issued["id"].as_str().unwrap();
    let audit = |words: &[&str]| pair.tessera(&[&["audit"], words, &["--dir", "bank"]].concat());
    audit(&["trace", id]).run().exits(0).says("no checkpoint");
    audit(&["checkpoint"]).ok();
    assert_eq!(audit(&["trace", id, "--json"]).run().json()["unsigned"], 0);

    let edit = "UPDATE tessera_audit SET event = replace(event, 'alice', 'bob') WHERE token = ?1";
    let database = rusqlite::Connection::open(pair.path("bank/tessera.db")).unwrap();
    assert_eq!(database.execute(edit, [id]).unwrap(), 1);
    let archive = [
        "archive",
        "--before",
        "2100-01-01T00:00:00Z",
        "--out",
        "old",
    ];
    for words in [
        &["trace", id][..],
        &["export", id],
        &["checkpoint"],
        &archive,
    ] {
        let refusal = audit(words).run().exits(1).says("has been edited");
        assert_eq!(refusal.stdout, "");
    }
}
