//! The three wire formats through the two commands, as a new user meets them.

mod vendors;

use std::path::Path;

use tessera_tests::Run;

use crate::{certtool, tessera};

/// Pins `file` under `name` with its own fingerprint.
fn pin(dir: &Path, file: &Path, name: &str, options: &[&str]) {
    let report = certtool()
        .arg("inspect")
        .arg(file)
        .arg("--json")
        .run()
        .exits(0)
        .json();
    let fingerprint = report["fingerprint"].as_str().unwrap();
    let mut command = certtool();
    command.arg("pin").arg(file).arg("--dir").arg(dir);
    command
        .args(["--partner", name, "--fingerprint", fingerprint])
        .args(options)
        .ok();
}

#[test]
fn one_setting_picks_the_format_and_nothing_else_changes() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    for name in ["bank", "acme"] {
        let url = format!("https://{name}.example");
        certtool()
            .args([
                "init",
                "--key-type",
                "rsa2048",
                "--id",
                &url,
                "--url",
                &url,
                "--dir",
            ])
            .arg(at(name))
            .ok();
        std::fs::write(
            at(&format!("{name}.xml")),
            certtool().args(["export", "--dir"]).arg(at(name)).ok(),
        )
        .unwrap();
    }
    for format in ["native", "saml2", "legacy"] {
        pin(
            &at("bank"),
            &at("acme.xml"),
            "acme",
            &["--format", format, "--release", "plan"],
        );
        pin(
            &at("acme"),
            &at("bank.xml"),
            "bank",
            &["--format", format, "--issuer"],
        );
        let issue = [
            "token",
            "issue",
            "--to",
            "acme",
            "--user",
            "alice",
            "--attr",
            "plan=gold|é",
            "--dir",
        ];
        let token = tessera().args(issue).arg(at("bank")).ok();
        let verify = || {
            tessera()
                .args(["token", "verify", "-", "--json", "--dir"])
                .arg(at("acme"))
                .feed(&token)
        };
        let report = verify().exits(0).json();
        assert_eq!(
            (&report["format"], &report["attributes"]["plan"][0]),
            (&format.into(), &"gold|é".into())
        );
        assert_eq!(verify().exits(1).json()["reason"], "replayed");
    }
}
