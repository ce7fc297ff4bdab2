//! Each flaw is caught by its own case, and raises no other alarm.

use std::sync::{Arc, RwLock};

use tessera_probe::Verdict;

use crate::flawed::{Flaw, Provider};
use crate::http::Listener;
use crate::{assert_passed, partners, probe, run, start_rollovers, with};

/// The cases that must fail, of those that apply to the format.
const CAUGHT_BY: &[(Flaw, &[&str])] = &[
    (
        Flaw::IgnoresSignatureValue,
        &[
            "bad-signature",
            "wrong-key",
            "altered-digest",
            "retired-key",
        ],
    ),
    (Flaw::SignatureOptional, &["unsigned"]),
    (Flaw::EmptySignaturePasses, &["empty-signature"]),
    (
        Flaw::TrustsAttachedCertificate,
        &["wrong-key", "retired-key"],
    ),
    (Flaw::IgnoresDigest, &["altered-subject", "wrong-digest"]),
    (Flaw::AllowsHmac, &["hmac-signature"]),
    (Flaw::AllowsSha1, &["weak-algorithm"]),
    (Flaw::KeepsRetiredCertificate, &["retired-key"]),
    (Flaw::ReadsFirstTextNode, &["comment-in-subject"]),
    (
        Flaw::ReadsFirstToken,
        &[
            "wrap-as-child",
            "wrap-signature-moved",
            "wrap-in-signature",
            "wrap-in-object",
            "wrap-duplicate-id",
            "wrap-in-extensions",
            "wrap-response-as-child",
            "wrap-response-in-signature",
            "second-assertion",
        ],
    ),
    (
        Flaw::ReadsLastToken,
        &[
            "wrap-as-child",
            "wrap-signature-moved",
            "wrap-in-signature",
            "wrap-in-object",
            "wrap-duplicate-id",
            "wrap-in-extensions",
            "wrap-response-as-child",
            "wrap-response-in-signature",
            "second-assertion-last",
        ],
    ),
    (Flaw::IgnoresExpiry, &["expired"]),
    (Flaw::IgnoresIssueTime, &["not-yet-valid"]),
    (Flaw::ExpiryOptional, &["no-expiry"]),
    (Flaw::IgnoresAge, &["far-expiry"]),
    (
        Flaw::IgnoresAudience,
        &["wrong-audience", "audience-prefix"],
    ),
    (Flaw::AudienceByPrefix, &["audience-prefix"]),
    (Flaw::AudienceOptional, &["no-audience"]),
    (Flaw::IgnoresRecipient, &["wrong-recipient"]),
    (Flaw::IgnoresDestination, &["wrong-destination"]),
    (Flaw::IgnoresIssuer, &["unknown-issuer"]),
    (Flaw::IgnoresRequestId, &["unrequested-answer"]),
    (Flaw::IgnoresStatus, &["failure-status"]),
    (Flaw::IgnoresConfirmation, &["not-bearer"]),
    (
        Flaw::NoReplayCheck,
        &["replay", "replay-reencrypted", "concurrent-replay"],
    ),
    (Flaw::RemembersCiphertext, &["replay-reencrypted"]),
    (Flaw::ChecksThenRecords, &["concurrent-replay"]),
    (
        Flaw::IgnoresOrigin,
        &["forced-login", "forced-login-null-origin"],
    ),
    (Flaw::AllowsNullOrigin, &["forced-login-null-origin"]),
    (Flaw::EncryptionOptional, &["unencrypted"]),
    (Flaw::IgnoresTag, &["damaged-ciphertext"]),
    (Flaw::RepairsXml, &["truncated"]),
    (Flaw::AllowsDoctype, &["doctype"]),
    (
        Flaw::RedirectsAnywhere,
        &[
            "offsite-return",
            "offsite-return-slashes",
            "offsite-return-backslash",
        ],
    ),
    (
        Flaw::RedirectsToAnySlash,
        &["offsite-return-slashes", "offsite-return-backslash"],
    ),
    (Flaw::OneSigningCertificate, &["rollover-signing"]),
    (Flaw::OneDecryptionKey, &["rollover-encryption"]),
    (Flaw::NoSkew, &["skew-behind", "skew-ahead"]),
    (Flaw::AsciiOnly, &["non-ascii-attributes"]),
];

/// Returns the cases that the sound provider skipped.
fn each_flaw_is_caught(format: &str) -> Vec<&'static str> {
    let listener = Listener::new();
    let (bank, acme) = partners(&listener, format);
    let retired = start_rollovers(&bank, &acme);
    let provider = Arc::new(RwLock::new(Provider::new(acme.directory(), Flaw::None)));
    let serving = provider.clone();
    listener.serve(move |request| serving.read().unwrap().answer(&request));

    let sound = run(probe(&bank));
    assert_passed(&sound);
    let skipped = with(&sound, Verdict::Skipped);

    for &(flaw, cases) in CAUGHT_BY {
        let mut flawed = Provider::new(acme.directory(), flaw);
        flawed.retired = Some(retired.clone());
        *provider.write().unwrap() = flawed;
        let report = run(probe(&bank));
        let expected: Vec<_> = cases
            .iter()
            .copied()
            .filter(|id| !skipped.contains(id))
            .collect();
        assert_eq!(with(&report, Verdict::Fail), expected, "{flaw:?}");
        assert_eq!(with(&report, Verdict::Inconclusive), [""; 0], "{flaw:?}");
        assert_eq!(report.passed(), expected.is_empty(), "{flaw:?}");
    }
    skipped
}

#[test]
fn in_the_native_format() {
    let skipped = each_flaw_is_caught("native");
    let saml_only = [
        "wrap-in-extensions",
        "wrap-response-as-child",
        "wrap-response-in-signature",
        "wrong-destination",
        "failure-status",
        "not-bearer",
    ];
    assert_eq!(skipped[..6], saml_only);
    assert_eq!(skipped[6], "control-channel");
}

#[test]
fn in_saml() {
    assert_eq!(each_flaw_is_caught("saml2")[0], "control-channel");
}

#[test]
fn every_token_case_is_shown_to_fail_for_some_flaw() {
    let on_site = tessera_probe::cases()
        .take_while(|case| case.id != "control-last")
        .skip(1);
    for case in on_site {
        assert!(
            CAUGHT_BY.iter().any(|(_, cases)| cases.contains(&case.id)),
            "{}",
            case.id
        );
    }
}
