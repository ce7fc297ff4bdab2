//! `tessera probe` against other SAML stacks. `docs/probe.md` explains each finding.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use tessera_browser::agent::Agent;
use tessera_keyring::testing::TestSite;
use tessera_keyring::{Format, PinOptions, Usage};
use tessera_tests::{Browser, Run, free_port, wait_for_port};

use crate::saml_peers::shibboleth::Shibboleth;
use crate::saml_peers::sites::Site;
use crate::tessera;

fn probe(bank: &TestSite, more: &[&str]) -> Value {
    let mut command = tessera();
    command
        .current_dir(bank.path())
        .args(["probe", "--dir", ".", "--to", "peer", "--user", "qa-1"]);
    command
        .args(["--pace", "0", "--json", "--html", "report.html"])
        .args(more)
        .run()
        .exits(1)
        .json()
}

#[track_caller]
fn assert_findings(report: &Value, expected: &[&str]) {
    let cases = report["cases"].as_array().unwrap();
    let with = |verdict: &str| -> Vec<_> {
        cases
            .iter()
            .filter(|case| case["verdict"] == verdict)
            .map(|case| case["id"].as_str().unwrap())
            .collect()
    };
    assert_eq!(
        (with("fail"), with("inconclusive")),
        (expected.to_vec(), vec![])
    );
}

#[test]
#[ignore = "needs Shibboleth SP"]
fn against_shibboleth() {
    let bank = Site::bank();
    let provider = Shibboleth::start(&bank.keys.directory());
    bank.pin("peer", &provider.metadata(), &["name"]);
    let findings = [
        "weak-algorithm",
        "no-audience",
        "unrequested-answer",
        "forced-login",
        "forced-login-null-origin",
        "unencrypted",
    ];
    assert_findings(
        &probe(&bank.keys, &["--check-url", "/Shibboleth.sso/Session"]),
        &findings,
    );

    // Shibboleth's own session page agrees with each verdict, for tokens posted without the probe.
    let folder = bank.keys.path().join("vectors");
    tessera()
        .current_dir(bank.keys.path())
        .args([
            "probe", "--dir", ".", "--to", "peer", "--user", "qa-1", "--out",
        ])
        .arg(&folder)
        .ok();
    let index: Value =
        serde_json::from_slice(&fs::read(folder.join("vectors.json")).unwrap()).unwrap();
    for vector in index["vectors"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|vector| vector["expect"] == "refuse")
    {
        let token = fs::read_to_string(folder.join(vector["file"].as_str().unwrap())).unwrap();
        let mut browser = Agent::new();
        let fields = [
            ("SAMLResponse", token.trim()),
            ("RelayState", &provider.at("/public.html")),
        ];
        browser
            .post(index["recipient"].as_str().unwrap(), &fields)
            .unwrap();
        let session = browser
            .get(&provider.at("/Shibboleth.sso/Session"))
            .unwrap()
            .body;
        let id = vector["id"].as_str().unwrap();
        assert_eq!(
            session.contains(index["subject"].as_str().unwrap()),
            findings.contains(&id),
            "{id}"
        );
    }
}

#[test]
#[ignore = "needs python3-saml and Chromium"]
fn against_python3_saml() {
    let port = free_port();
    let (bank, peer) = (
        TestSite::new("bank"),
        TestSite::at("peer", &format!("http://127.0.0.1:{port}")),
    );
    let (ours, theirs) = (bank.directory(), peer.directory());
    let mut profile = theirs.profile();
    profile.runs_tessera = false;
    bank.pin_profile(
        "peer",
        &profile,
        PinOptions::confirmed_by("the test")
            .format(Format::Saml2)
            .release(["name"]),
    );

    let key = theirs.primary_key(Usage::Encryption);
    let settings = json!({
        "strict": true,
        "sp": {
            "entityId": theirs.id(),
            "assertionConsumerService": {"url": theirs.acs_url().as_str()},
            "x509cert": key.certificate().base64(),
            "privateKey": *key.private_key().to_pem(None).unwrap(),
        },
        "idp": {
            "entityId": ours.id(),
            "singleSignOnService": {"url": ours.sso_url().as_str()},
            "x509cert": ours.primary_key(Usage::Signing).certificate().base64(),
        },
        "security": {"wantAttributeStatement": false},
    });
    let file = peer.path().join("settings.json");
    fs::write(&file, settings.to_string()).unwrap();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/suite/probing/provider.py");
    let provider = Command::new(std::env::var("TESSERA_PYTHON").unwrap())
        .arg(script)
        .arg(port.to_string())
        .arg(file)
        .daemon();
    wait_for_port(port);

    let report = probe(&bank, &[]);
    let browser = Browser::start();
    browser.open(&format!(
        "file://{}",
        bank.path().join("report.html").display()
    ));
    browser.wait_for_text("What to mend");
    browser.screenshot("probe-report");
    assert_eq!(
        browser.script("return performance.getEntriesByType('resource').length"),
        0
    );

    let findings = [
        "weak-algorithm",
        "no-expiry",
        "far-expiry",
        "no-audience",
        "unrequested-answer",
        "replay",
        "replay-reencrypted",
        "concurrent-replay",
        "forced-login",
        "forced-login-null-origin",
        "unencrypted",
        "skew-behind",
    ];
    assert_findings(&report, &findings);
    // The library's own word agrees with what the probe saw from outside.
    for (case, verdict) in [
        ("no-audience", "accepted"),
        ("skew-behind", "A valid SubjectConfirmation was not found"),
    ] {
        let before = provider.output().len();
        probe(&bank, &["--case", case]);
        let log = provider.output().split_off(before);
        // Two good controls and one of junk come first.
        let said = log
            .lines()
            .filter_map(|line| line.strip_prefix("verdict: "))
            .nth(3)
            .unwrap();
        assert!(said.starts_with(verdict), "{case}: {said}");
    }
}
