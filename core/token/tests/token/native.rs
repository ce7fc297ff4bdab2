use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{
    Allowance, Digest, Format, KeySpec, KeyTransport, SignatureAlgorithm, Usage,
};
use tessera_token::{Accepted, Refusal, inspect};
use tessera_xml::encryption::{Cipher, OAEP, encrypt};
use tessera_xml::{Document, base64, ns, signature};
use tessera_xsd::Schema;

use crate::pair::{Pair, assert_refused, edit, element, sign_with};

/// A pair, an unsigned token and its id.
fn drafted() -> (Pair, String, String) {
    let pair = Pair::new(Format::Native);
    let claims = pair.claims();
    let token = pair.draft(&claims).token;
    (pair, token, claims.id)
}

fn accept_signed(from: &str, to: &str) -> Result<Accepted, Refusal> {
    let (pair, token, id) = drafted();
    pair.accept(pair.encrypt(&pair.sign(&edit(&token, from, to), &id)))
}

#[test]
fn the_token_is_encrypted_data_around_what_the_schema_describes() {
    let pair = Pair::new(Format::Native);
    let token = pair.issue(&pair.claims());
    let outer = Document::parse(&base64::decode(token.as_bytes()).unwrap()).unwrap();
    assert!(outer.root().is(ns::XENC, "EncryptedData"));
    let inner = inspect(token.as_bytes(), Some(&pair.acme.directory()))
        .unwrap()
        .xml;
    let schema = Schema::parse(tessera_schemas::TOKEN.as_bytes()).unwrap();
    schema
        .validate(Document::parse(inner.as_bytes()).unwrap().root())
        .unwrap();
}

#[test]
fn decrypting_proves_nothing_about_the_sender() {
    let (pair, token, id) = drafted();
    assert_refused(
        pair.accept(pair.encrypt(&token)),
        "bad_signature",
        "not signed",
    );
    let forged = sign_with(&testing::key("mallory", KeySpec::P256), &token, &id);
    assert_refused(
        pair.accept(pair.encrypt(&forged)),
        "bad_signature",
        "no pinned certificate",
    );
    let altered = edit(&pair.sign(&token, &id), ">alice<", ">bob<");
    assert_refused(
        pair.accept(pair.encrypt(&altered)),
        "bad_signature",
        "changed after",
    );
}

#[test]
fn one_partner_cannot_speak_for_another() {
    let (pair, token, id) = drafted();
    let other = TestSite::new("other");
    pair.acme.pin(&other);
    let forged = sign_with(
        other.directory().primary_key(Usage::Signing).private_key(),
        &token,
        &id,
    );
    assert_refused(
        pair.accept(pair.encrypt(&forged)),
        "bad_signature",
        "pinned for `bank`",
    );
}

#[test]
fn a_signed_token_wrapped_in_a_forged_one_is_refused() {
    let (pair, token, id) = drafted();
    let genuine = pair.sign(&token, &id);
    let (signature, forged) = (
        element(&genuine, "ds:Signature"),
        edit(&token, ">alice<", ">bob<"),
    );
    let wrap = |outer: &str, inside: &str| {
        pair.accept(pair.encrypt(&edit(outer, "<Audience>", &format!("{inside}<Audience>"))))
    };
    assert_refused(wrap(&forged, &genuine), "malformed", "not unique");
    let renamed = edit(&forged, &id, "_forged");
    assert_refused(wrap(&renamed, &genuine), "bad_signature", "not signed");
    assert_refused(
        wrap(&renamed, &format!("{signature}{token}")),
        "bad_signature",
        "enclosing element",
    );
}

#[test]
fn a_comment_does_not_cut_the_subject_short() {
    let (pair, token, id) = drafted();
    let signed = pair.sign(&edit(&token, ">alice<", ">alice.mallory<"), &id);
    let accepted = pair
        .accept(pair.encrypt(&edit(&signed, "alice.mallory", "alice<!---->.mallory")))
        .unwrap();
    assert_eq!(accepted.subject(), "alice.mallory");
}

#[test]
fn a_doctype_is_refused_outside_and_inside_the_encryption() {
    let (pair, token, id) = drafted();
    let signed = pair.sign(&token, &id);
    assert_refused(
        pair.accept(format!("<!DOCTYPE x>{}", pair.encrypt(&signed))),
        "malformed",
        "DOCTYPE",
    );
    assert_refused(
        pair.accept(pair.encrypt(&format!("<!DOCTYPE x>{signed}"))),
        "malformed",
        "DOCTYPE",
    );
}

#[test]
fn even_a_signed_token_must_have_the_right_shape() {
    let nonce = "<Nonce>AAAAAAAAAAAAAAAAAAAA</Nonce><Attribute Name='n'><Value>";
    assert_refused(
        accept_signed("Version=\"1\"", "Version=\"2\""),
        "malformed",
        "version",
    );
    assert_refused(
        accept_signed("<Nonce>", "<Subject>bob</Subject><Nonce>"),
        "malformed",
        "only once",
    );
    assert_refused(
        accept_signed("<Nonce>", "<OnlyOnTuesdays/><Nonce>"),
        "malformed",
        "no such element",
    );
    assert_refused(accept_signed(">alice<", "> <"), "malformed", "empty");
    assert_refused(
        accept_signed(">alice<", &format!(">{}<", "a".repeat(1025))),
        "malformed",
        "longer than",
    );
    let (pair, token, id) = drafted();
    let short = edit(
        &edit(&token, "</Nonce>", "</Value></Attribute>"),
        "<Nonce>",
        nonce,
    );
    assert_refused(
        pair.accept(pair.encrypt(&pair.sign(&short, &id))),
        "malformed",
        "128 bits",
    );
    let shortest = edit(&short, "AAAA</Nonce>", "AAAAAA==</Nonce>");
    assert!(
        pair.accept(pair.encrypt(&pair.sign(&shortest, &id)))
            .is_ok()
    );
}

#[test]
fn times_at_the_ends_of_the_calendar_do_not_overflow() {
    let expiry = "NotOnOrAfter=\"2030-03-17T17:47:40.250Z\"";
    assert!(accept_signed(expiry, "NotOnOrAfter=\"9999-12-31T23:59:59Z\"").is_ok());
    assert_refused(
        accept_signed(expiry, "NotOnOrAfter=\"0000-01-01T00:00:00+14:00\""),
        "expired",
        "",
    );
}

#[test]
fn each_weakness_is_refused_by_name_until_it_is_allowed() {
    let (pair, token, id) = drafted();
    let bank = pair.bank.directory();
    let sha1 = signature::sign(
        &token,
        &id,
        bank.primary_key(Usage::Signing).private_key(),
        SignatureAlgorithm::RsaPkcs1(Digest::Sha1),
        None,
    )
    .unwrap();
    let signed = pair.sign(&token, &id);
    pair.use_legacy_key(testing::key("legacy", KeySpec::Rsa2048));
    let pkcs1 = pair.encrypt_with(&signed, KeyTransport::Pkcs1v15, Cipher::Aes256Gcm);
    pair.bank.pin(&pair.acme);
    for (allowance, token) in [
        ("sha1", pair.encrypt(&sha1)),
        ("cbc", pair.encrypt_with(&signed, OAEP, Cipher::Aes128Cbc)),
        ("rsa1_5", pkcs1),
        ("unencrypted", signed),
    ] {
        assert_refused(pair.accept(&token), "policy", &format!("`{allowance}`"));
        pair.acme
            .set("partners.bank.allow", &format!("['{allowance}']"));
        assert!(pair.accept(&token).is_ok(), "{allowance}");
    }
}

#[test]
fn a_short_signing_key_needs_its_allowance() {
    let (pair, token, id) = drafted();
    let key = testing::rsa1024("weak");
    pair.acme.set("partners.bank.allow", "['rsa1024']");
    pair.pin_signer(&testing::certificate("weak", &key));
    let token = pair.encrypt(&sign_with(&key, &token, &id));
    assert!(pair.accept(&token).is_ok());
    pair.acme.set("partners.bank.allow", "[]");
    assert_refused(pair.accept(&token), "policy", "`rsa1024`");
}

#[test]
fn cbc_reaches_a_key_only_if_some_partner_may_use_it_and_then_serves_only_that_partner() {
    let (pair, token, id) = drafted();
    let (good, garbage) = (pair.sign(&token, &id), "<garbage");
    let cbc = |xml: &str| pair.accept(pair.encrypt_with(xml, OAEP, Cipher::Aes256Cbc));
    assert_refused(cbc(garbage), "policy", "no partner has");
    pair.add_bank("other", Format::Native, &[Allowance::Cbc]);
    assert_refused(cbc(garbage), "policy", "it would weaken `bank`");
    let theirs = pair.reserve_key_for("other");
    let cbc =
        |xml: &str| pair.accept(encrypt(xml.as_bytes(), &theirs, OAEP, Cipher::Aes256Cbc).unwrap());
    assert_refused(cbc(garbage), "undecryptable", "");
    assert_refused(cbc(&good), "undecryptable", "reserved for another partner");
}

#[test]
fn pkcs1_padding_never_reaches_the_ordinary_decryption_key() {
    let (pair, token, id) = drafted();
    pair.acme.set("partners.bank.allow", "['rsa1_5']");
    let token = pair.encrypt_with(
        &pair.sign(&token, &id),
        KeyTransport::Pkcs1v15,
        Cipher::Aes256Gcm,
    );
    assert_refused(pair.accept(token), "policy", "no key is set apart");
}

#[test]
fn elliptic_curve_keys_may_sign() {
    let (pair, token, id) = drafted();
    for spec in [KeySpec::P256, KeySpec::Ed25519] {
        let key = testing::key("curve", spec);
        pair.pin_signer(&testing::certificate("curve", &key));
        assert!(
            pair.accept(pair.encrypt(&sign_with(&key, &token, &id)))
                .is_ok()
        );
    }
}
