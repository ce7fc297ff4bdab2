//! Our own receiver passes every case, and refuses each test vector for the reason it was made.

use asp_receiver::{Error, Receiver, Verification};
use serde_json::Value;
use tessera_keyring::testing::TestSite;
use tessera_probe::Verdict;

use crate::http::{Answer, Listener};
use crate::{assert_passed, partners, probe, run, start_rollovers, with};

fn serve(listener: Listener, acme: &TestSite) {
    let receiver = Receiver::open(acme.path()).unwrap();
    listener.serve(move |request| {
        match receiver
            .handle(&request)
            .map_or_else(|| receiver.require(&request), Err)
        {
            Ok(user) => Answer::page(200, format!("Hello {}", user.subject())),
            Err(reply) => reply.into(),
        }
    });
}

fn passes_with(format: &str, settings: &[(&str, &str)]) -> Vec<&'static str> {
    let listener = Listener::new();
    let (bank, acme) = partners(&listener, format);
    for (name, value) in settings {
        bank.set(&format!("partners.acme.{name}"), value);
        acme.set(&format!("partners.bank.{name}"), value);
    }
    start_rollovers(&bank, &acme);
    serve(listener, &acme);
    let report = run(probe(&bank));
    assert_passed(&report);
    with(&report, Verdict::Pass)
}

#[test]
fn in_the_native_format() {
    assert!(passes_with("native", &[]).len() >= 40);
}

#[test]
fn in_saml_whichever_part_is_signed() {
    for signed in ["both", "assertion", "response"] {
        assert!(
            passes_with("saml2", &[("saml.sign", signed)]).len() >= 40,
            "{signed}"
        );
    }
}

#[test]
fn in_a_legacy_layout() {
    let layout = r#"{ template = "{issuer}|{audience}|{subject}|{time}|{random}|{attributes}", signature_separator = "|", encryption = "aes256-gcm" }"#;
    let passed = passes_with("legacy", &[("legacy", layout)]);
    for id in [
        "bad-signature",
        "unsigned",
        "wrong-key",
        "altered-subject",
        "expired",
        "wrong-audience",
        "replay",
        "unencrypted",
    ] {
        assert!(passed.contains(&id), "{id}");
    }
    assert!(!passed.contains(&"wrong-recipient"));
}

#[test]
fn in_a_legacy_layout_whose_tokens_differ_only_by_the_second() {
    let listener = Listener::new();
    let (bank, acme) = partners(&listener, "legacy");
    let layout = r#"{ template = "{issuer}|{audience}|{subject}|{time}", time = "%Y%m%d%H%M%S", signature_separator = "|" }"#;
    bank.set("partners.acme.legacy", layout);
    acme.set("partners.bank.legacy", layout);
    serve(listener, &acme);
    assert_passed(&run(probe(&bank).case("bad-signature").unwrap()));
}

#[test]
fn each_vector_is_refused_for_its_own_fault() {
    for format in ["native", "saml2"] {
        let (bank, acme) = partners(&Listener::new(), format);
        let folder = tempfile::tempdir().unwrap();
        let count = probe(&bank).write_vectors(folder.path()).unwrap();
        let read = |name: &str| std::fs::read(folder.path().join(name)).unwrap();
        let index: Value = serde_json::from_slice(&read("vectors.json")).unwrap();
        let vectors = index["vectors"].as_array().unwrap();
        assert!(count > 30 && vectors.len() == count);

        let verification = Verification::new().at(index["now"].as_str().unwrap().parse().unwrap());
        for vector in vectors {
            let (id, token) = (
                vector["id"].as_str().unwrap(),
                read(vector["file"].as_str().unwrap()),
            );
            let verify = || match verification.run(acme.path(), &token) {
                Ok(accepted) => Ok(accepted.subject().to_owned()),
                Err(Error::Refused(refusal)) => Err(refusal.reason()),
                Err(other) => panic!("{other}"),
            };
            let test_user = Ok(index["subject"].as_str().unwrap().to_owned());
            match vector["expect"].as_str().unwrap() {
                "accept" => assert_eq!(verify(), test_user, "{id}"),
                "accept-once" => {
                    assert_eq!([verify(), verify()], [test_user, Err("replayed")], "{id}")
                }
                "refuse-or-subject" => {
                    assert_eq!(verify().as_deref(), Ok(vector["subject"].as_str().unwrap()))
                }
                _ => assert!(
                    verify().is_err_and(|reason| reasons(id).contains(&reason)),
                    "{format} {id}: {:?}",
                    verify()
                ),
            }
        }
    }
}

fn reasons(id: &str) -> &'static [&'static str] {
    match id {
        "weak-algorithm" | "unencrypted" => &["policy"],
        "expired" | "far-expiry" => &["expired"],
        "not-yet-valid" => &["not_yet_valid"],
        "wrong-audience" | "audience-prefix" => &["wrong_audience"],
        "no-audience" => &["wrong_audience", "malformed"],
        "wrong-recipient" | "wrong-destination" => &["wrong_recipient"],
        "unknown-issuer" => &["unknown_issuer"],
        "unrequested-answer" => &["wrong_request"],
        "failure-status" => &["declined"],
        "damaged-ciphertext" => &["undecryptable"],
        "no-expiry" | "not-bearer" | "truncated" | "doctype" => &["malformed"],
        _ if id.starts_with("wrap") || id.starts_with("second") => {
            &["malformed", "bad_signature", "undecryptable"]
        }
        _ => &["bad_signature"],
    }
}
