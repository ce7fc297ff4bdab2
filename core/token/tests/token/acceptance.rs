//! The checks that every format shares.

use std::collections::HashSet;

use jiff::SignedDuration;
use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{CertificateTemplate, Directory, Format, KeySpec, PinOptions, Usage};
use tessera_token::{AcceptError, Check, Expected, accept};

use crate::pair::{FORMATS, NOW, Pair, assert_refused, seconds};

const XML_FORMATS: [Format; 2] = [Format::Native, Format::Saml2];

#[test]
fn the_same_claims_come_out_of_every_format() {
    for format in FORMATS {
        let pair = Pair::new(format);
        let mut claims = pair.claims();
        claims.session_expires_at = Some(NOW + seconds(3600));
        let accepted = pair.accept(pair.issue(&claims)).unwrap();
        assert_eq!(
            (accepted.partner(), accepted.subject(), accepted.format()),
            ("bank", "alice", format)
        );
        assert_eq!(
            (accepted.id(), accepted.attributes()),
            (&*claims.id, &claims.attributes)
        );
        assert_eq!(
            (accepted.issued_at(), accepted.expires_at()),
            (NOW, NOW + seconds(60))
        );
        assert_eq!(
            accepted.signed_by(),
            pair.bank
                .directory()
                .primary_key(Usage::Signing)
                .certificate()
                .fingerprint()
        );
        if format != Format::Legacy {
            assert_eq!(
                (accepted.sign_in(), accepted.session()),
                (Some(&claims.sign_in), Some(&*claims.session))
            );
            assert_eq!(accepted.session_expires_at(), claims.session_expires_at);
            let checks: Vec<_> = accepted.checks().iter().map(|check| check.name()).collect();
            assert_eq!(
                checks.join(" "),
                "decryption issuer signature policy audience recipient time single_use"
            );
        }
        let json = serde_json::to_value(&accepted).unwrap();
        assert_eq!(
            json["attributes"]["role"],
            serde_json::json!(["saver", "", "admin"])
        );
    }
}

#[test]
fn time_is_checked_to_the_millisecond_with_the_partners_skew() {
    let millisecond = SignedDuration::from_millis(1);
    for format in FORMATS {
        let pair = Pair::new(format);
        let token = pair.issue(&pair.claims());
        let at = |offset| pair.accept_as(&token, NOW + offset, &Expected::unsolicited());
        assert!(at(seconds(-30)).is_ok() && at(seconds(90) - millisecond).is_ok());
        assert_refused(
            at(seconds(-30) - millisecond),
            "not_yet_valid",
            "skew is 30s",
        );
        assert_refused(
            at(seconds(90)),
            "expired",
            "expired at 2030-03-17T17:47:40.250Z",
        );
        pair.set("skew", "5s");
        assert_refused(at(seconds(65)), "expired", "skew is 5s");
    }
}

#[test]
fn a_token_is_used_once_and_remembered_while_it_could_pass() {
    for format in FORMATS {
        let (pair, mut used) = (Pair::new(format), HashSet::new());
        let claims = pair.claims();
        let mut present = |token: String| {
            accept(
                token.as_bytes(),
                &pair.acme.directory(),
                NOW,
                &Expected::unsolicited(),
                |record| {
                    assert!(record.keep_until >= NOW + seconds(90));
                    Ok::<_, ()>(used.insert((record.issuer.to_owned(), record.id.to_owned())))
                },
            )
        };
        assert!(present(pair.issue(&claims)).is_ok());
        // Issuing again encrypts the same signed content afresh.
        let Err(AcceptError::Refused(refusal)) = present(pair.issue(&claims)) else {
            panic!("not refused")
        };
        assert_eq!(
            (refusal.reason(), refusal.partner(), refusal.token_id()),
            ("replayed", Some("bank"), Some(&*claims.id))
        );
        assert!(present(pair.issue(&pair.claims())).is_ok());
    }
}

#[test]
fn a_store_that_is_down_admits_nobody_and_a_bad_token_never_reaches_it() {
    let pair = Pair::new(Format::Native);
    let token = pair.issue(&pair.claims());
    let at = |now| {
        accept(
            token.as_bytes(),
            &pair.acme.directory(),
            now,
            &Expected::unsolicited(),
            |_| Err("down"),
        )
    };
    assert!(matches!(at(NOW), Err(AcceptError::Unavailable("down"))));
    assert!(matches!(
        at(NOW + seconds(100)),
        Err(AcceptError::Refused(_))
    ));
}

#[test]
fn a_token_for_another_audience_or_url_is_refused() {
    for format in FORMATS {
        let pair = Pair::new(format);
        pair.bank.set("partners.acme.id", "https://acme.example/");
        // No field of a legacy payload is shown, since it may be some other field.
        let detail = match format {
            Format::Legacy => "{audience} is not our id",
            _ => "`https://acme.example/`",
        };
        assert_refused(
            pair.accept(pair.issue(&pair.claims())),
            "wrong_audience",
            detail,
        );
    }
    for format in XML_FORMATS {
        let pair = Pair::new(format);
        pair.bank.set(
            "partners.acme.acs_url",
            "https://acme.example/tessera/acs/other",
        );
        assert_refused(
            pair.accept(pair.issue(&pair.claims())),
            "wrong_recipient",
            "/acs/other",
        );
    }
}

#[test]
fn another_key_or_an_unpinned_issuer_is_refused() {
    for format in FORMATS {
        let pair = Pair::new(format);
        let token = pair.issue(&pair.claims());
        pair.acme.set("partners.bank.id", "https://other.example");
        let detail = match format {
            Format::Legacy => "{issuer} is not `https://other.example`",
            _ => "https://bank.example",
        };
        assert_refused(pair.accept(&token), "unknown_issuer", detail);

        let pair = Pair::new(format);
        pair.pin_signer(&testing::certificate(
            "other",
            &testing::key("other", KeySpec::Rsa2048),
        ));
        let refusal = pair.accept(&token).unwrap_err();
        assert_eq!(
            (refusal.reason(), refusal.token_id()),
            ("bad_signature", None)
        );
    }
}

#[test]
fn a_token_encrypted_to_someone_else_is_undecryptable() {
    for format in FORMATS {
        let pair = Pair::new(format);
        let token = pair.issue(&pair.claims());
        let other = Pair {
            acme: TestSite::new("other"),
            bank: pair.bank,
        };
        other.acme.pin_profile(
            "bank",
            &other.bank.directory().profile(),
            PinOptions::confirmed_by("test").format(format).issuer(true),
        );
        assert_refused(other.accept(token), "undecryptable", "another key");
    }
}

#[test]
fn a_token_must_answer_exactly_the_pending_request() {
    for format in XML_FORMATS {
        let pair = Pair::new(format);
        let mut claims = pair.claims();
        let unsolicited = pair.issue(&claims);
        claims.in_response_to = Some("_mine".to_owned());
        let (answer, mine) = (pair.issue(&claims), Expected::answer_to("_mine"));
        assert!(
            pair.accept_as(&answer, NOW, &mine.clone().from_partner("bank"))
                .unwrap()
                .checks()
                .contains(&Check::Request)
        );
        assert_refused(pair.accept(&answer), "wrong_request", "`_mine`");
        assert_refused(
            pair.accept_as(&answer, NOW, &Expected::answer_to("_other")),
            "wrong_request",
            "`_other`",
        );
        assert_refused(
            pair.accept_as(&unsolicited, NOW, &mine),
            "wrong_request",
            "none",
        );
        assert_refused(
            pair.accept_as(&answer, NOW, &mine.from_partner("thrift")),
            "wrong_request",
            "`thrift`",
        );
    }
}

#[test]
fn a_forced_sign_in_must_be_fresh() {
    for format in FORMATS {
        let pair = Pair::new(format);
        let token = pair.issue(&pair.claims());
        let since = |ago| {
            pair.accept_as(
                &token,
                NOW,
                &Expected::unsolicited().signed_in_since(NOW - seconds(ago)),
            )
        };
        assert_refused(since(569), "stale_sign_in", "we asked for a sign-in since");
        assert_eq!(since(570).is_ok(), format != Format::Legacy);
    }
}

#[test]
fn a_session_that_has_ended_already_is_refused() {
    let pair = Pair::new(Format::Saml2);
    let mut claims = pair.claims();
    claims.session_expires_at = Some(NOW - seconds(31));
    assert_refused(pair.accept(pair.issue(&claims)), "expired", "");
}

#[test]
fn the_certificates_dates_are_checked_at_the_given_time() {
    for format in FORMATS {
        let pair = Pair::new(format);
        let bank = pair.bank.directory();
        let template = CertificateTemplate::new("short")
            .unwrap()
            .validity(jiff::Timestamp::UNIX_EPOCH, NOW + seconds(10));
        pair.pin_signer(
            &template
                .self_signed(bank.primary_key(Usage::Signing).private_key())
                .unwrap(),
        );
        let token = pair.issue(&pair.claims());
        let late = || pair.accept_as(&token, NOW + seconds(20), &Expected::unsolicited());
        assert!(pair.accept(&token).is_ok());
        assert_refused(late(), "policy", "`expired-cert`");

        // A renewed certificate for the same key is found, whichever pin comes first.
        pair.acme.pin_profile(
            "bank",
            &bank.profile(),
            PinOptions::confirmed_by("test").keep_others().standby(),
        );
        assert!(late().is_ok());
    }
}

#[test]
fn a_partner_uses_only_its_own_format() {
    let pair = Pair::new(Format::Native);
    pair.bank.set("partners.acme.format", "saml2");
    let refusal = pair.accept(pair.issue(&pair.claims())).unwrap_err();
    assert_eq!(refusal.reason(), "policy");
    assert!(refusal.remedy().contains("partners.bank.format to `saml2`"));
}

#[test]
fn both_decryption_keys_work_during_a_rollover() {
    for format in FORMATS {
        let pair = Pair::new(format);
        let to_old_key = pair.issue(&pair.claims());
        pair.acme.edit(|editor| {
            editor.stage(
                Usage::Encryption,
                &testing::new_key("other", Usage::Encryption),
            )
        });
        let mut profile = pair.acme.directory().profile();
        profile.certificates = vec![(
            Usage::Encryption,
            pair.acme.directory().keys(Usage::Encryption)[1]
                .certificate()
                .clone(),
        )];
        pair.bank
            .pin_profile("acme", &profile, PinOptions::confirmed_by("test"));
        assert!(pair.accept(to_old_key).is_ok() && pair.accept(pair.issue(&pair.claims())).is_ok());
    }
}

#[test]
fn a_key_out_of_reach_is_not_the_tokens_fault() {
    for format in FORMATS {
        let pair = Pair::new(format);
        let token = pair.issue(&pair.claims());
        let keyless = Directory::load_public(pair.acme.path()).unwrap();
        let expected = Expected::unsolicited();
        let outcome = accept(token.as_bytes(), &keyless, NOW, &expected, |_| Err("used"));
        assert!(
            matches!(outcome, Err(AcceptError::KeyUnavailable(_))),
            "{outcome:?}"
        );
    }
}
