//! Looking after a directory.

use std::fs;
use std::time::Duration;

use tessera_keyring::{Directory, KeySpec, Usage, testing};
use tessera_tests::Run;

use super::Desk;

#[test]
fn status_fails_for_cron_only_inside_the_warning_period() {
    let desk = Desk::with_partners();
    let status =
        |rest: &str| desk.run(&format!("status --dir bank --json --now 2099-12-01 {rest}"));
    assert_eq!(
        status("--warn-days 31").exits(0).json()["keys"][0]["days_left"],
        31
    );
    let warned = status("--warn-days 32").exits(1).json();
    assert_eq!(
        warned["keys"][2]["next_action"],
        "`certtool rollover stage --use tls`"
    );
    assert_eq!(
        warned["pins"][0]["next_action"],
        "ask for their next certificate"
    );
    assert!(
        desk.ok("status --dir bank --now 2100-02-01")
            .contains("EXPIRED")
    );
}

#[cfg(unix)]
#[test]
fn status_flags_loose_permissions_and_a_missing_key() {
    use std::os::unix::fs::PermissionsExt;

    let desk = Desk::with_sites();
    let key = desk.path("bank").join(
        desk.directory("bank")
            .primary_key(Usage::Tls)
            .file()
            .unwrap(),
    );
    let problems = || desk.run("status --dir bank --warn-days 1").exits(1).stdout;
    for (path, loose, tight, words) in [
        (&key, 0o644, 0o440, "(0644) let others read"),
        (
            &desk.path("bank/tessera.toml"),
            0o666,
            0o644,
            "(0666) let others change",
        ),
    ] {
        fs::set_permissions(path, fs::Permissions::from_mode(loose)).unwrap();
        assert!(problems().contains(words));
        fs::set_permissions(path, fs::Permissions::from_mode(tight)).unwrap();
        desk.ok("status --dir bank --warn-days 1");
    }
    fs::remove_file(key).unwrap();
    assert!(problems().contains("PROBLEM: cannot read"));
}

#[test]
fn a_rollover_names_each_next_step_and_refuses_the_others() {
    let desk = Desk::with_partners();
    let step = |line: &str| desk.run(&format!("rollover {line} --dir bank"));
    step("publish").exits(1).says("no rollover is under way");
    step("stage --use signing --key-type p256")
        .exits(0)
        .says("rollover publish");
    step("publish").exits(0).says("have acme pin our export");
    step("switch --partner acme")
        .exits(1)
        .says("this would lock `acme` out");
    step("retire").exits(1).says("this would lock `acme` out");

    // A confirmation that was not true is put right by undoing the switch.
    step("switch --partner acme --confirmed-by alice")
        .exits(0)
        .says("rollover retire");
    assert_eq!(desk.hand_off()["reason"], "bad_signature");
    step("undo --partner acme").exits(0);
    assert_eq!(desk.hand_off()["accepted"], true);
    assert_eq!(
        desk.json("status --dir bank")["partners"][0]["rollover"]["signing"],
        "confirmed"
    );

    desk.send_metadata("bank", "acme");
    step("switch --all-partners").exits(0);
    step("retire").exits(0);
    let [old, new] = [0, 1].map(|index| {
        desk.json("status --dir acme")["pins"][index]["fingerprint"]
            .as_str()
            .unwrap()[..16]
            .to_owned()
    });
    desk.ok(&format!(
        "unpin --dir acme --partner bank --fingerprint {old}"
    ));
    desk.run(&format!(
        "unpin --dir acme --partner bank --fingerprint {new}"
    ))
    .exits(1)
    .says("last usable signing certificate");
    assert_eq!(desk.hand_off()["accepted"], true);
}

#[test]
fn revoking_says_whom_to_call_and_bars_the_certificate() {
    let desk = Desk::with_partners();
    desk.ok("contact add manager --dir acme --partner bank --tier 2 --phone 555-0101");
    desk.ok("contact add desk --dir acme --partner bank --phone 555-0100");
    desk.ok("export --dir bank --use signing --out stolen.crt");
    let said = desk.ok("revoke stolen.crt --dir acme --reason stolen --by alice");
    assert!(
        said.contains("Tier 1        desk, 555-0100\n  Tier 2        manager, 555-0101"),
        "{said}"
    );
    assert_eq!(desk.hand_off()["accepted"], false);
    desk.run(&format!(
        "pin bank.xml --dir acme --partner bank --fingerprint {}",
        desk.fingerprint("bank.xml")
    ))
    .exits(1)
    .says("by alice: stolen");
    desk.run("status --dir acme --warn-days 1").exits(1);

    assert_eq!(
        desk.json("revoke --dir bank --own --use signing")["call"][0]["partner"],
        "acme"
    );
    desk.send_metadata("bank", "acme");
    assert_eq!(desk.hand_off()["accepted"], true);
}

#[test]
fn a_change_of_trust_enters_the_audit_trail_and_does_not_depend_on_it() {
    let desk = Desk::with_partners();
    desk.hand_off();
    desk.ok("revoke --dir acme --partner bank --use tls");
    let stored: Vec<u8> = ["acme/tessera.db", "acme/tessera.db-wal"]
        .iter()
        .flat_map(|file| fs::read(desk.path(file)).unwrap_or_default())
        .collect();
    let revoked = desk.directory("acme").revocations()[0]
        .fingerprint
        .to_string();
    assert!(String::from_utf8_lossy(&stored).contains(&revoked));

    desk.write(
        "acme/damaged.db",
        "this is not a database, though it is long enough to be taken for one",
    );
    desk.ok("set --dir acme store sqlite:damaged.db");
    desk.run("revoke --dir acme --partner bank")
        .exits(0)
        .says("not in the audit trail yet");
    assert!(
        desk.directory("acme")
            .partner("bank")
            .unwrap()
            .pins()
            .is_empty()
    );
}

#[test]
fn commands_killed_at_any_moment_leave_a_whole_directory() {
    let desk = Desk::with_partners();
    for round in 0..40 {
        let rolling = desk.directory("bank").next_key(Usage::Tls).is_some();
        let lines = [
            if rolling {
                "rollover abort --dir bank"
            } else {
                "rollover stage --dir bank --use tls"
            },
            &format!("contact add c{round} --dir bank"),
        ];
        let commands = lines.map(|line| desk.certtool(line).daemon());
        std::thread::sleep(Duration::from_millis(2 * round));
        drop(commands);
        Directory::load(desk.path("bank")).unwrap();
    }
    desk.ok("set --dir bank name unlocked");
}

#[test]
fn encrypted_keys_serve_with_their_password_and_not_without() {
    let desk = Desk::new();
    let with_password = |line: &str, password| {
        desk.certtool(line)
            .env("TESSERA_KEY_PASSWORD", password)
            .run()
    };
    desk.write(
        "old.key",
        testing::key("old", KeySpec::Rsa2048).to_pem(None).unwrap(),
    );
    let init = "init --dir bank --id bank --url https://bank.example --key-type p256 --decrypt-key old.key --encrypt-keys";
    desk.run(init).exits(2).says("TESSERA_KEY_PASSWORD");
    with_password(init, "sesame").exits(0);
    let file = format!(
        "bank/{}",
        desk.directory("bank")
            .primary_key(Usage::Signing)
            .file()
            .unwrap()
            .display()
    );
    assert!(desk.read(&file).contains("ENCRYPTED PRIVATE KEY"));
    desk.ok("export --dir bank");
    with_password("request --dir bank --use signing", "wrong")
        .exits(2)
        .says("the password is wrong");
    desk.run(&format!("inspect {file}"))
        .exits(2)
        .says("--password-env");
}

#[test]
fn inspect_never_prints_a_secret() {
    let desk = Desk::new();
    desk.ok("key generate --key-type ed25519 --out site.key");
    desk.run("key generate --key-type ed25519 --out site.key")
        .exits(2)
        .says("exists");
    let public = desk
        .certtool("inspect - --json")
        .feed(desk.ok("key public site.key"))
        .json();
    let mut private = desk.json("inspect site.key");
    assert_eq!(private["kind"], "private_key");
    private["kind"] = public["kind"].clone();
    assert_eq!(private, public);
    assert_eq!(desk.ok("inspect site.key").lines().count(), 3);
}

#[test]
fn verify_names_the_check_that_fails() {
    let desk = Desk::new();
    for (name, key) in [
        ("good", testing::key("one", KeySpec::P256)),
        ("weak", testing::rsa1024("old")),
    ] {
        desk.write(&format!("{name}.key"), key.to_pem(None).unwrap());
        desk.ok(&format!(
            "self-sign --key {name}.key --subject {name} --days 10 --out {name}.crt"
        ));
    }
    for (line, expected) in [
        ("good.crt --key good.key --ca good.crt", &[][..]),
        ("good.crt --key weak.key", &["key"]),
        ("good.crt --now 2001-01-01", &["dates"]),
        ("good.crt --warn-days 30", &["dates"]),
        ("good.crt --chain weak.crt", &["chain"]),
        ("weak.crt --ca good.crt", &["strength", "chain"]),
    ] {
        let report = desk
            .run(&format!("verify {line} --json"))
            .exits(i32::from(!expected.is_empty()))
            .json();
        let failed = report["checks"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|check| check["ok"] == false);
        assert_eq!(
            failed
                .map(|check| check["name"].as_str().unwrap())
                .collect::<Vec<_>>(),
            expected,
            "{line}"
        );
    }
    desk.run("verify good.key")
        .exits(2)
        .says("found a private key, but wanted a certificate");
}

#[test]
fn completions_and_manual_pages_cover_the_commands() {
    let desk = Desk::new();
    for shell in ["bash", "zsh", "fish", "powershell"] {
        assert!(
            desk.ok(&format!("completions {shell}"))
                .contains("all-partners"),
            "{shell}"
        );
    }
    desk.ok("man --out man1");
    assert!(desk.read("man1/certtool.1").contains("GnuTLS"));
    assert!(
        desk.read("man1/certtool-rollover-switch.1")
            .contains("Examples:")
    );
}

#[test]
fn status_fails_whenever_a_partner_is_locked_out() {
    let desk = Desk::with_partners();
    desk.ok("rollover stage --dir acme --use signing --key-type p256");
    desk.ok("rollover publish --dir acme");
    desk.ok("export --dir acme --use signing --next --out next.crt");
    let next = desk.fingerprint("next.crt");
    desk.ok(&format!(
        "pin next.crt --dir bank --partner acme --use signing --fingerprint {next}"
    ));
    let early = desk.json("status --dir bank --now 1990-01-01");
    assert!(
        early["pins"]
            .as_array()
            .unwrap()
            .iter()
            .all(|pin| pin["urgent"] == true)
    );

    desk.ok("status --dir bank --warn-days 1");
    desk.ok("revoke --dir bank --partner acme --use encryption");
    desk.run("status --dir bank --warn-days 1").exits(1);
}

#[test]
fn revoking_our_decryption_keys_takes_the_legacy_key_too() {
    let desk = Desk::with_sites();
    desk.ok("legacy-key --dir acme --key-type rsa2048");
    desk.ok("revoke --dir acme --own --use encryption");
    assert!(desk.directory("acme").reserved_keys().is_empty());
}

#[test]
fn revoking_a_file_bars_its_key_though_it_was_never_pinned() {
    let desk = Desk::with_sites();
    desk.ok("export --dir acme --use tls --out stolen.crt");
    desk.ok("revoke stolen.crt --dir bank");
    assert!(desk.directory("bank").revocations()[0].key.is_some());
}

#[test]
fn revoking_our_keys_takes_the_retired_ones_too() {
    let desk = Desk::with_sites();
    let old = desk
        .directory("bank")
        .primary_key(Usage::Tls)
        .certificate()
        .fingerprint();
    for step in ["stage --use tls", "publish", "retire"] {
        desk.ok(&format!("rollover {step} --dir bank"));
    }
    desk.ok("revoke --dir bank --own --use tls");
    assert!(desk.directory("bank").is_revoked(&old));
}
