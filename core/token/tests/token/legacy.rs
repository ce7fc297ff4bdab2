use jiff::Timestamp;
use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{Format, KeySpec, KeyTransport, PinOptions, Usage};
use tessera_token::message::Outbound;
use tessera_token::{
    Attributes, Check, Claims, DirectorySigner, IssueError, LegacyDraft, SignIn, issue,
};
use tessera_xml::base64;

use crate::pair::{NOW, Pair, assert_refused};

const ALL: [&str; 4] = ["sha1", "rsa1024", "rsa1_5", "unbound"];

/// A layout of the early 2000s, with every weakness that it implies.
pub(crate) fn old_pair() -> Pair {
    let pair = Pair::new(Format::Legacy);
    pair.set("allow", &format!("{ALL:?}"));
    pair.use_legacy_key(testing::rsa1024("legacy"));
    pair.set("legacy", "{ template = '{issuer}|{subject}|{attribute:note}|{time}|{random}', institution = '0042', digest = 'sha1', encryption = 'rsa-blocks' }");
    pair
}

pub(crate) fn claims(pair: &Pair, note: &str) -> Result<Claims, IssueError> {
    let (bank, attributes) = (
        pair.bank.directory(),
        Attributes::from([("note".to_owned(), vec![note.to_owned()])]),
    );
    Claims::new(
        &bank,
        bank.partner("acme").unwrap(),
        "100234",
        attributes,
        SignIn::new(NOW, "password"),
        NOW,
    )
}

fn draft(pair: &Pair, note: &str) -> LegacyDraft {
    LegacyDraft::new(
        &claims(pair, note).unwrap(),
        pair.bank.directory().partner("acme").unwrap(),
    )
    .unwrap()
}

/// Signs `signed`, and sends `sent` with that signature.
fn token(pair: &Pair, signed: &str, sent: &str) -> Vec<u8> {
    let (bank, mut draft) = (pair.bank.directory(), draft(pair, ""));
    let signature = bank
        .primary_key(Usage::Signing)
        .private_key()
        .sign(draft.algorithm, signed.as_bytes())
        .unwrap();
    draft.payload = sent.into();
    draft
        .seal(&signature, bank.partner("acme").unwrap(), NOW)
        .unwrap()
}

#[test]
fn blocks_hold_117_bytes_each_at_1024_bits() {
    let pair = old_pair();
    let token = pair.issue(&claims(&pair, "gold").unwrap());
    let key = testing::rsa1024("legacy");
    let blocks = base64::decode(token.as_bytes()).unwrap();
    let blocks: Vec<_> = blocks
        .chunks(128)
        .map(|block| key.decrypt(KeyTransport::Pkcs1v15, block).unwrap())
        .collect();
    assert_eq!(
        blocks.iter().map(|block| block.len()).collect::<Vec<_>>(),
        [117, 117, 49 + 256 - 234]
    );
    assert!(blocks[0].starts_with(b"0042|100234|gold|1900000000250|"));
    let accepted = pair.accept(token).unwrap();
    assert_eq!(
        (
            accepted.subject(),
            accepted.attribute("note"),
            accepted.audience()
        ),
        ("100234", Some("gold"), None)
    );
}

#[test]
fn every_option_round_trips() {
    let pair = Pair::new(Format::Legacy);
    pair.set("allow", "['cbc', 'unencrypted', 'unbound', 'rsa1_5']");
    let xml = r#"template = '<?xml version="1.0" encoding="ISO-8859-1"?><sso at="{time}"><u>{subject}</u><x>{attribute:note}</x></sso>'"#;
    let check = |settings: &str| {
        pair.set("legacy", &format!("{{ {settings} }}"));
        let accepted = pair
            .accept(pair.issue(&claims(&pair, "Zoë <&'>").unwrap()))
            .unwrap();
        assert_eq!(accepted.attribute("note"), Some("Zoë <&'>"), "{settings}");
    };
    check(&format!(
        "{xml}, charset = 'iso-8859-1', encryption = 'aes128-cbc'"
    ));
    check("signature = 'base64', signature_separator = '|', encryption = 'none'");
    check(
        "signature = 'hex', digest = 'sha512', key_transport = 'oaep-sha256', random_digits = 36",
    );
    pair.use_legacy_key(testing::key("legacy", KeySpec::Rsa2048));
    check("encryption = 'aes256-cbc', key_transport = 'rsa1_5'");
}

#[test]
fn a_time_pattern_is_written_and_read_in_its_zone() {
    let pair = old_pair();
    pair.set("legacy.time", "'%Y%m%d%H%M%S'");
    pair.set("legacy.time_zone", "America/New_York");
    assert!(
        draft(&pair, "")
            .payload
            .starts_with(b"0042|100234||20300317134640|")
    );
    let accepted = pair
        .accept(pair.issue(&claims(&pair, "").unwrap()))
        .unwrap();
    assert_eq!(
        accepted.issued_at(),
        Timestamp::from_second(NOW.as_second()).unwrap()
    );
    for bad in ["'yyyyMMddHHmmss'", "'%Y%m%d'", "'%Y%m%d%I%M%S'"] {
        assert!(
            pair.bank
                .try_edit(NOW, |editor| editor.set("partners.acme.legacy.time", bad))
                .is_err()
        );
    }
}

#[test]
fn each_weakness_needs_its_allowance_on_both_sides() {
    let pair = old_pair();
    let good = claims(&pair, "gold").unwrap();
    let token = pair.issue(&good);
    for missing in ALL {
        pair.set(
            "allow",
            &format!(
                "{:?}",
                ALL.iter()
                    .filter(|&&name| name != missing)
                    .collect::<Vec<_>>()
            ),
        );
        assert_refused(pair.accept(&token), "policy", missing);
        let error = pair.try_issue(&good).unwrap_err().to_string();
        assert!(error.contains(missing), "{error}");
    }
}

#[test]
fn bad_padding_and_a_bad_signature_are_one_failure() {
    let payload = "0042|100234||1900000000250|123456";
    let (blocks, envelope) = (old_pair(), old_pair());
    envelope.set("allow", "['sha1', 'rsa1024', 'rsa1_5', 'unbound', 'cbc']");
    envelope.set("legacy.encryption", "aes128-cbc");
    envelope.set("legacy.key_transport", "rsa1_5");
    for pair in [blocks, envelope] {
        let failure =
            |bytes: &[u8]| format!("{:?}", pair.accept(base64::encode(bytes)).unwrap_err());
        let bad_signature = failure(&token(&pair, payload, &payload.replace("100234", "100235")));
        assert!(bad_signature.contains("BadSignature"));
        let good = token(&pair, payload, payload);
        assert!(pair.accept(base64::encode(&good)).is_ok());
        for at in [5, 130, good.len() - 17, good.len() - 1] {
            let mut damaged = good.clone();
            damaged[at] ^= 0x40;
            assert_eq!(failure(&damaged), bad_signature);
        }
    }
}

#[test]
fn an_added_block_fails_alike_whether_its_padding_is_good_or_bad() {
    let (pair, payload) = (old_pair(), "0042|100234||1900000000250|123456");
    let good = token(&pair, payload, payload);
    let bank = pair.bank.directory();
    let certificate = bank
        .partner("acme")
        .unwrap()
        .encryption_certificate(NOW)
        .unwrap();
    let empty = certificate
        .public_key()
        .encrypt(KeyTransport::Pkcs1v15, b"")
        .unwrap();
    for block in [empty, vec![7; 128]] {
        for parts in [[&good[..], &block[..]], [&block[..], &good[..]]] {
            assert_refused(
                pair.accept(base64::encode(&parts.concat())),
                "bad_signature",
                "",
            );
        }
    }
}

#[test]
fn the_number_of_blocks_is_capped() {
    let pair = old_pair();
    assert_refused(
        pair.accept(base64::encode(&[7; 32 * 128])),
        "bad_signature",
        "",
    );
    assert_refused(
        pair.accept(base64::encode(&[7; 33 * 128])),
        "too_large",
        "4096",
    );
    assert_refused(
        pair.accept(base64::encode(&[7; 127])),
        "malformed",
        "length",
    );
    assert!(
        pair.try_issue(&claims(&pair, &"x".repeat(4000)).unwrap())
            .unwrap_err()
            .to_string()
            .contains("limit is 32")
    );
}

#[test]
fn blocks_reach_only_a_key_that_serves_nothing_else() {
    let pair = Pair::new(Format::Legacy);
    pair.set("allow", "['rsa1_5']");
    pair.set("legacy.encryption", "rsa-blocks");
    let to_ordinary_key = pair.issue(&pair.claims());
    assert!(
        pair.accept(&to_ordinary_key)
            .unwrap_err()
            .remedy()
            .contains("certtool legacy-key")
    );
    pair.use_legacy_key(testing::key("legacy", KeySpec::Rsa2048));
    assert_refused(pair.accept(&to_ordinary_key), "bad_signature", "");
    assert!(pair.accept(pair.issue(&pair.claims())).is_ok());
}

#[test]
fn a_delimiter_in_a_value_is_refused_when_issuing_and_when_receiving() {
    let pair = old_pair();
    assert!(
        claims(&pair, "gold|1")
            .unwrap_err()
            .to_string()
            .contains("{attribute:note} holds '|'")
    );
    let payload = "0042|100234|x|1900000000250|1|1900000000250|123456";
    assert_refused(
        pair.accept(base64::encode(&token(&pair, payload, payload))),
        "malformed",
        "delimiter",
    );
}

#[test]
fn an_attribute_with_no_place_in_the_template_is_not_dropped_silently() {
    let pair = old_pair();
    let mut claims = claims(&pair, "gold").unwrap();
    claims
        .attributes
        .insert("email".to_owned(), vec!["alice@bank.example".to_owned()]);
    assert!(
        pair.try_issue(&claims)
            .unwrap_err()
            .to_string()
            .contains("no place for the attribute `email`")
    );
}

#[test]
fn the_sender_is_found_among_several_legacy_partners() {
    let pair = old_pair();
    for name in ["aardvark", "zebra"] {
        let mut profile = TestSite::new("other").directory().profile();
        profile.id = name.to_owned();
        profile
            .certificates
            .retain(|(usage, _)| *usage == Usage::Signing);
        pair.acme.pin_profile(
            name,
            &profile,
            PinOptions::confirmed_by("test")
                .format(Format::Legacy)
                .issuer(true),
        );
    }
    assert_eq!(
        pair.accept(pair.issue(&claims(&pair, "").unwrap()))
            .unwrap()
            .partner(),
        "bank"
    );
}

#[test]
fn the_form_has_the_partners_field_names() {
    let pair = Pair::new(Format::Legacy);
    pair.set("legacy", "{ field = 'ssoData', form = { inst = '42' } }");
    let bank = pair.bank.directory();
    let issued = issue(
        &pair.claims(),
        &[],
        &bank,
        bank.partner("acme").unwrap(),
        &DirectorySigner,
    )
    .unwrap();
    let Outbound::Post { fields, .. } = issued.into_post(None) else {
        panic!("not a form")
    };
    assert_eq!(
        (&*fields[0].0, &fields[1..]),
        ("ssoData", &[("inst".to_owned(), "42".to_owned())][..])
    );
}

#[test]
fn the_longest_token_is_tried_under_two_keys_and_no_more() {
    let pair = old_pair();
    let longest = || pair.issue(&claims(&pair, &"x".repeat(3400)).unwrap());
    let mut tokens = vec![longest()];
    for label in ["second", "third", "fourth"] {
        pair.use_legacy_key(testing::rsa1024(label));
        tokens.push(longest());
    }
    let opened = tokens.iter().filter(|token| pair.accept(token).is_ok());
    assert_eq!(opened.count(), 2);
}

#[test]
fn an_unencrypted_token_is_not_reported_as_encrypted() {
    let pair = Pair::new(Format::Legacy);
    pair.set("allow", "['unencrypted']");
    let checks = || {
        let accepted = pair.accept(pair.issue(&pair.claims())).unwrap();
        accepted.checks().to_vec()
    };
    assert!(checks().contains(&Check::Decryption));
    pair.set("legacy.encryption", "none");
    assert!(!checks().contains(&Check::Decryption));
}

#[test]
fn a_refusal_shows_no_field_of_a_payload_whose_layout_differs() {
    let pair = Pair::new(Format::Legacy);
    let (bank, acme, card) = (
        "https://bank.example",
        "https://acme.example",
        "4111111111111111111111",
    );
    for (payload, reason) in [
        (
            format!("{card}|{acme}|alice||1900000000250|1"),
            "unknown_issuer",
        ),
        (
            format!("{bank}|{card}|alice||1900000000250|1"),
            "wrong_audience",
        ),
        (format!("{bank}|{acme}|alice||{card}|1"), "malformed"),
    ] {
        let token = base64::encode(&token(&pair, &payload, &payload));
        let refusal = pair.accept(token).unwrap_err();
        assert_eq!(refusal.reason(), reason);
        assert!(
            !format!("{refusal} {refusal:?}").contains("4111"),
            "{refusal}"
        );
    }
}

#[test]
fn a_token_for_an_unbound_layout_cannot_be_made_to_fit_another_partners() {
    let pair = Pair::new(Format::Legacy);
    pair.set("allow", "['unbound']");
    pair.set("legacy.template", "'{attribute:note}|{subject}|{time}'");
    let options = PinOptions::confirmed_by("test").format(Format::Legacy);
    let other = TestSite::new("other").directory().profile();
    pair.bank.pin_profile("other", &other, options);
    pair.bank.set(
        "partners.other.legacy.template",
        "'{audience}|{subject}|{time}'",
    );
    assert!(pair.try_issue(&claims(&pair, "gold").unwrap()).is_ok());
    let error = pair.try_issue(&claims(&pair, &other.id).unwrap());
    let error = error.unwrap_err().to_string();
    assert!(error.contains("`other` would take it"), "{error}");
}
