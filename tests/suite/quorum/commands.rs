//! What users and operators see.

use std::fs;

use jiff::Timestamp;
use serde_json::json;
use tessera_authority::TotpSecret;
use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{Fingerprint, KeySpec};
use tessera_tests::Run;

use super::sites::{Group, Vault, at};
use crate::{certtool, tessera};

#[test]
fn a_user_enrols_signs_in_reuses_the_certificate_and_is_shut_out() {
    let mut group = Group::new(2, 2);
    let fingerprint = group.generate();
    let (vault, [a1, a2]) = (
        Vault::new(&group, &fingerprint),
        [0, 1].map(|index| &group.authorities[index].site),
    );
    let key = testing::key("alice", KeySpec::P256);
    fs::write(group.file("alice.key"), key.to_pem(None).unwrap()).unwrap();
    fs::write(group.file("alice.pub"), key.public_key().to_pem()).unwrap();
    at(a2, "authority enrol alice --key")
        .arg(group.file("alice.pub"))
        .ok();
    let uri = at(a1, "authority enrol alice --totp --json")
        .run()
        .exits(0)
        .json()["totp"]
        .take();
    let secret: TotpSecret = uri
        .as_str()
        .unwrap()
        .split(['=', '&'])
        .nth(1)
        .unwrap()
        .parse()
        .unwrap();

    group
        .login(
            &vault,
            &[0, 1],
            &["--key", group.file("alice.key").to_str().unwrap()],
        )
        .exits(1)
        .says("A1 refused (the identity check failed)");
    let secrets = format!(
        "{}totp = \"{}\"\n{}key = \"alice.key\"\n",
        group.secrets(&[0]),
        secret.code(Timestamp::now()),
        group.secrets(&[1])
    );
    fs::write(group.file("alice.toml"), secrets).unwrap();
    let login = |words: &[&str]| {
        tessera()
            .args(["login", &vault.url, "--name", "alice@A2|alice@A1"])
            .args(words)
            .env("TESSERA_HOME", group.file("home"))
            .run()
    };
    let file = group.file("alice.toml");
    let cookie = login(&["--secrets", file.to_str().unwrap()])
        .exits(0)
        .says("Vouched for by A1, A2")
        .stdout;
    assert_eq!(vault.home(&cookie).unwrap(), "Hello 1001");
    login(&["--secrets", file.to_str().unwrap(), "--fresh"])
        .exits(1)
        .says("A1 refused");
    assert_eq!(
        at(a1, "authority users --json").run().json()["users"],
        json!([{ "name": "alice", "checks": ["password", "totp"], "locked_until": null }])
    );

    at(a1, "authority unlock alice").ok();
    at(a1, "authority unlock alice")
        .run()
        .exits(1)
        .says("is not locked out");
    at(a1, "authority unlock nobody")
        .run()
        .exits(2)
        .says("no user");

    // The kept certificate needs no secret and no authority.
    group
        .authorities
        .iter_mut()
        .for_each(|authority| authority.process = None);
    let login = |words: &[&str]| {
        tessera()
            .args(["login", &vault.url, "--name", "alice@A2|alice@A1"])
            .args(words)
            .env("TESSERA_HOME", group.file("home"))
            .run()
    };
    assert_ne!(login(&[]).exits(0).stdout, cookie);
    login(&["--fingerprint", &Fingerprint::of(b"").to_string()])
        .exits(1)
        .says("the provider's signing certificate is");
    at(&vault.site, "quorum unlink alice@A1|alice@A2").ok();
    assert_eq!(vault.home(&cookie), None);
    login(&[]).exits(1).says("linked to no account");
    tessera()
        .args(["login", "--forget", "--home"])
        .arg(group.file("home"))
        .ok();
    login(&[]).exits(2).says("give --secrets or --key");
    tessera()
        .args(["login", "--forget", "--home"])
        .arg(group.file("home"))
        .run()
        .exits(1)
        .says("no certificate is kept");
}

#[test]
fn the_finest_log_has_no_users_name_and_no_other_librarys_details() {
    let mut group = Group::new(2, 2);
    let fingerprint = group.generate();
    let vault = Vault::new(&group, &fingerprint);
    group.login(&vault, &[0, 1], &[]).exits(0);
    at(&group.authorities[0].site, "authority remove alice").ok();
    group.login(&vault, &[0, 1], &["--fresh"]).exits(1);

    let process = group.authorities[0].process.as_mut().unwrap();
    process.wait_for("no such user is enrolled");
    let log = process.output();
    assert!(log.contains("vouched for a sign-in"), "{log}");
    for word in ["alice", "rustls", "ureq", "actix"] {
        assert!(!log.contains(word), "{word} in {log}");
    }
}

#[test]
fn status_fails_when_the_share_of_a_pinned_key_is_missing() {
    let site = TestSite::new("A1");
    site.set("authority.name", "A1");
    let quorum = tessera_threshold::testing::TestQuorum::new("retail").quorum;
    site.edit(|editor| {
        quorum.pin(editor).unwrap();
        Ok(())
    });
    at(&site, "authority status")
        .run()
        .exits(1)
        .says("restore its file");
}

#[test]
fn a_bank_hands_a_customer_off_with_a_token_that_only_the_quorum_could_sign() {
    let mut group = Group::new(2, 3);
    let fingerprint = group.generate();
    let (bank, planner) = (group.pinned_by("bank"), TestSite::new("planner"));
    bank.pin(&planner);
    group
        .authorities
        .iter()
        .for_each(|authority| authority.site.pin(&bank));
    at(
        &bank,
        &format!("quorum enlist --for-tokens --fingerprint {fingerprint}"),
    )
    .arg(group.file("retail.quorum"))
    .ok();
    group.mandate(&bank);
    let metadata = at(&bank, "quorum metadata retail").run().exits(0);
    let confirmed = metadata.stderr.split_whitespace().last().unwrap();
    certtool()
        .args([
            "pin",
            "-",
            "--partner",
            "bank",
            "--fingerprint",
            confirmed,
            "--dir",
        ])
        .arg(planner.path())
        .feed(&metadata.stdout)
        .exits(0);

    let issue = |more: &str| {
        at(
            &bank,
            &format!(
                "quorum token retail --to planner --secrets - --name {}{more}",
                group.name()
            ),
        )
        .feed(group.secrets(&[0, 2]))
    };
    let verify = |token: &str| at(&planner, "token verify - --json").feed(token).json();
    assert_eq!(verify(&issue("").exits(0).stdout)["accepted"], true);
    issue(" --user bob")
        .exits(1)
        .says("the subject is not that of the user who signed in");
    assert_eq!(
        verify(&at(&bank, "token issue --to planner --user bob").ok())["reason"],
        "bad_signature"
    );
}

#[test]
fn mistakes_are_explained_and_change_nothing() {
    let (group, provider) = (Group::new(2, 2), TestSite::new("vault"));
    let a1 = &group.authorities[0].site;
    at(
        a1,
        &format!("authority join retail --as A1 {}", group.members()),
    )
    .run()
    .exits(2)
    .says("A2");
    at(
        a1,
        &format!("authority join retail --as A9 {}", group.members()),
    )
    .run()
    .exits(2)
    .says("is not among 2 of A1, A2");
    at(a1, "authority serve --listen 127.0.0.1:0")
        .run()
        .exits(2)
        .says("no authority yet");
    at(a1, "authority generate retail")
        .run()
        .exits(2)
        .says("no [quorums.retail]");
    let dealer = group.pinned_by("bank");
    let deal = |words: &str| {
        at(
            &dealer,
            &format!("quorum deal retail {}{words} --out", group.members()),
        )
        .arg(group.file(""))
        .run()
        .exits(2)
    };
    deal(" --bits 1024").says("choose 2048");
    deal(" --authority A3=https://a3.example").says("A3");
    fs::write(group.file("A1.share"), "kept").unwrap();
    deal("").says("never overwritten");

    let file = |name: &str| {
        let quorum = tessera_threshold::testing::TestQuorum::new(name).quorum;
        (
            tessera_authority::QuorumFile::write(&quorum).unwrap(),
            format!(
                "quorum enlist - --fingerprint {}",
                quorum.key().fingerprint()
            ),
        )
    };
    let ((first, enlist_first), (second, enlist_second)) = (file("retail"), file("retail"));
    at(&provider, "quorum enlist -")
        .feed(&first)
        .exits(2)
        .says("pass it with --fingerprint");
    at(&provider, &enlist_second)
        .feed(&first)
        .exits(1)
        .says("nothing was changed");
    at(&provider, &enlist_first)
        .feed(first.replace("\"threshold\": 2", "\"threshold\": 3"))
        .exits(1);
    at(&provider, &enlist_first)
        .feed("<xml/>")
        .exits(2)
        .says("this is not a quorum file");
    assert_eq!(
        at(&provider, "quorum policy --json").run().json()["any_of"],
        json!([])
    );
    at(&provider, &enlist_first)
        .feed(format!("\u{feff}{}", first.replace('\n', "\r\n")))
        .exits(0);
    at(&provider, &enlist_second)
        .feed(&second)
        .exits(2)
        .says("--replace");
    at(&provider, &format!("{enlist_second} --as fallback"))
        .feed(&second)
        .exits(0);
    assert!(
        at(&provider, "quorum policy")
            .ok()
            .contains("\nor\nQuorum fallback: 2 of A1, A2, A3")
    );

    at(&provider, "quorum link a@A1|b@A2 --account 1001").ok();
    at(&provider, "quorum unlink a@A1|b@A2").ok();
    let store = tessera_store::Store::open(provider.directory().store_url()).unwrap();
    let records = format!("{:?}", store.audit_records(0, 100).unwrap()).replace('\\', "");
    for words in [
        "pin of quorum retail",
        r#""what":"quorum in the policy","value":"fallback""#,
        r#""action":"link","name":"a@A1|b@A2","user":"1001""#,
        r#""action":"unlink""#,
    ] {
        assert!(records.contains(words), "{words} in {records}");
    }
}
