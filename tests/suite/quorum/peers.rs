//! Software that knows nothing of quorums checks what one has signed.

use std::fs;
use std::process::Command;

use tessera_keyring::testing::TestSite;
use tessera_keyring::{Allowance, Format, PinOptions};
use tessera_tests::Run;
use tessera_threshold::Bytes;

use super::sites::{Group, at};

/// The one test that searches for safe primes of full size.
#[test]
#[ignore = "needs OpenSSL, xmlsec1 and python3-saml"]
fn openssl_xmlsec1_and_python3_saml_accept_quorum_rsa_signatures() {
    let mut group = Group::new(4, 5);
    let (bank, planner, dealt) = (
        group.pinned_by("bank"),
        TestSite::new("planner"),
        group.file("dealt"),
    );
    let dealing = at(
        &bank,
        &format!("quorum deal retail --bits 2048 {} --out", group.members()),
    )
    .arg(&dealt)
    .run();
    let fingerprint = dealing
        .exits(0)
        .says("2 of 2 found")
        .stdout
        .trim()
        .to_owned();
    assert_eq!(fs::read_dir(&dealt).unwrap().count(), 8);
    group.import(&dealt, &fingerprint);
    let certificate = dealt.join("retail.crt");
    Command::new("openssl")
        .args(["verify", "-check_ss_sig", "-CAfile"])
        .args([&certificate, &certificate])
        .ok();
    Command::new("openssl")
        .args(["req", "-verify", "-noout", "-in"])
        .arg(dealt.join("retail.csr"))
        .run()
        .exits(0)
        .says("verify OK");

    let options = PinOptions::confirmed_by("test")
        .format(Format::Saml2)
        .release(["email"])
        .allow([Allowance::Unencrypted]);
    let mut profile = planner.directory().profile();
    profile
        .certificates
        .retain(|(usage, _)| *usage != tessera_keyring::Usage::Encryption);
    bank.pin_profile("planner", &profile, options);
    group
        .authorities
        .iter()
        .for_each(|authority| authority.site.pin(&bank));
    at(
        &bank,
        &format!("quorum enlist --for-tokens --fingerprint {fingerprint}"),
    )
    .arg(dealt.join("retail.quorum"))
    .ok();
    group.mandate(&bank);
    group.authorities[2].process = None;
    let words = format!(
        "quorum token retail --to planner --attr email=a@example.org --json --secrets - --name {}",
        group.name()
    );
    let issued = at(&bank, &words)
        .feed(group.secrets(&[0, 1, 2, 3, 4]))
        .exits(0)
        .json();
    let response = String::from_utf8(
        Bytes::from_base64(issued["token"].as_str().unwrap())
            .unwrap()
            .to_vec(),
    )
    .unwrap();
    let forged = response.replace("a@example.org", "b@example.org");

    let xmlsec1 = |xml: &str| {
        let mut command = Command::new("xmlsec1");
        command.args([
            "--verify",
            "--id-attr:ID",
            "urn:oasis:names:tc:SAML:2.0:assertion:Assertion",
            "--trusted-pem",
        ]);
        command.arg(&certificate).arg("-").feed(xml).status
    };
    assert_eq!((xmlsec1(&response), xmlsec1(&forged)), (Some(0), Some(1)));

    let python3_saml = |xml: &str| {
        let mut command =
            Command::new(std::env::var("TESSERA_PYTHON").expect("TESSERA_PYTHON is set"));
        command
            .arg(concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/suite/quorum/pinning_provider.py"
            ))
            .arg(&certificate)
            .feed(xml)
    };
    assert_eq!(
        python3_saml(&response).exits(0).stdout.trim(),
        issued["subject"]
    );
    python3_saml(&forged)
        .exits(1)
        .says("Signature validation failed");
}
