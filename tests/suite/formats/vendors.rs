//! Responses captured from real identity providers, which are kept outside the project.
//!
//! `$TESSERA_VENDOR_SAML` names a folder with one folder per case: `response.xml`, `idp.pem`,
//! perhaps `metadata.xml`, and `case.json`.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use tessera_tests::{Outcome, Run};

use super::pin;
use crate::{certtool, tessera};

#[test]
#[ignore = "needs the folder of captured responses in $TESSERA_VENDOR_SAML"]
fn every_vendors_response_is_accepted_and_refused_once_changed() {
    let root = std::env::var_os("TESSERA_VENDOR_SAML").expect("$TESSERA_VENDOR_SAML is not set");
    let folders = fs::read_dir(root)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let folders: Vec<PathBuf> = folders.filter(|path| path.is_dir()).collect();
    assert!(!folders.is_empty(), "there is no case");
    for folder in folders {
        let case: Value =
            serde_json::from_slice(&fs::read(folder.join("case.json")).unwrap()).unwrap();
        check(&case, &folder, &["idp.pem"]);
        if folder.join("metadata.xml").exists() {
            // Some metadata holds no certificate, which then comes separately.
            check(&case, &folder, &["metadata.xml", "idp.pem"]);
        }
    }
}

fn check(case: &Value, folder: &Path, pins: &[&str]) {
    let text = |key: &str| case[key].as_str().unwrap();
    let scratch = tempfile::tempdir().unwrap();
    let dir = scratch.path().join("receiver");
    let site = [
        "--id",
        text("audience"),
        "--url",
        "https://receiver.example",
        "--acs-url",
        text("acs"),
    ];
    certtool()
        .args(["init", "--key-type", "rsa2048"])
        .args(site)
        .arg("--dir")
        .arg(&dir)
        .ok();
    let allow: Vec<_> = case["allow"]
        .as_array()
        .unwrap()
        .iter()
        .map(|name| name.as_str().unwrap())
        .collect();
    let options = [
        "--id",
        text("issuer"),
        "--issuer",
        "--format",
        "saml2",
        "--allow",
        &allow.join(","),
    ];
    pins.iter()
        .for_each(|file| pin(&dir, &folder.join(file), "idp", &options));

    let verify = |response: &str| -> Outcome {
        let mut command = tessera();
        command
            .args([
                "token",
                "verify",
                "-",
                "--json",
                "--now",
                text("now"),
                "--dir",
            ])
            .arg(&dir);
        command.args(
            case["in_response_to"]
                .as_str()
                .iter()
                .flat_map(|id| ["--in-response-to", id]),
        );
        command.feed(response)
    };
    let (response, subject) = (
        fs::read_to_string(folder.join("response.xml")).unwrap(),
        text("name_id"),
    );
    let changed = response.replacen(&format!(">{subject}<"), &format!(">#{}<", &subject[1..]), 1);
    assert_eq!(verify(&changed).exits(1).json()["reason"], "bad_signature");
    assert_eq!(verify(&response).exits(0).json()["subject"], subject);
    assert_eq!(verify(&response).exits(1).json()["reason"], "replayed");

    certtool()
        .args(["set", "partners.idp.allow", "[]", "--dir"])
        .arg(&dir)
        .ok();
    let refusal = verify(&response).exits(1).json();
    assert_eq!(refusal["reason"], "policy");
    assert!(
        allow
            .iter()
            .all(|name| refusal["detail"].as_str().unwrap().contains(name)),
        "{refusal}"
    );
}
