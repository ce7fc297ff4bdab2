//! Who can have CBC tried under our key. The plaintext is never XML, so `undecryptable` shows that
//! a key was used, and any other reason that none was.

use tessera_keyring::{Digest, Format, SignatureAlgorithm, Usage};
use tessera_xml::encryption::{Cipher, OAEP};
use tessera_xml::signature::sign;

use crate::pair::{assert_refused, edit, element};
use crate::saml::Parts;

fn allowing_cbc() -> Parts {
    let parts = Parts::new();
    parts.pair.set("allow", "['cbc', 'unencrypted']");
    parts
}

fn response(parts: &Parts, plaintext: &str) -> String {
    let data = parts.pair.encrypt_with(plaintext, OAEP, Cipher::Aes256Cbc);
    let namespace = "urn:oasis:names:tc:SAML:2.0:assertion";
    parts.response(&format!(
        "<EncryptedAssertion xmlns='{namespace}'>{data}</EncryptedAssertion>"
    ))
}

fn unnamed(response: &str) -> String {
    edit(response, element(response, "saml:Issuer"), "")
}

#[test]
fn an_allowance_opens_no_way_to_a_key_in_another_format() {
    let parts = allowing_cbc();
    let (pair, saml) = (&parts.pair, response(&parts, "<broken"));
    let native = pair.encrypt_with("<broken", OAEP, Cipher::Aes256Cbc);
    assert_refused(pair.accept(&saml), "undecryptable", "");
    assert_refused(pair.accept(unnamed(&saml)), "undecryptable", "");
    assert_refused(pair.accept(&native), "policy", "`cbc`");
    for format in [Format::Legacy, Format::Native] {
        pair.acme.set("partners.bank.format", &format.to_string());
        assert_refused(pair.accept(&saml), "policy", "its format is `saml2`");
        assert_refused(pair.accept(unnamed(&saml)), "policy", "`cbc`");
    }
    assert_refused(pair.accept(&native), "undecryptable", "");
}

#[test]
fn with_signed_responses_required_no_stranger_has_cbc_tried() {
    let parts = allowing_cbc();
    let (pair, broken) = (&parts.pair, response(&parts, "<broken"));
    pair.acme
        .set("partners.bank.saml.require_signed_responses", "true");
    assert_refused(
        pair.accept(&broken),
        "bad_signature",
        "require_signed_responses",
    );
    assert_refused(pair.accept(unnamed(&broken)), "policy", "`cbc`");

    let assertion = pair.sign(&parts.assertion, &parts.id);
    let clear = parts.response(&assertion);
    for unsigned in [unnamed(&clear), clear] {
        assert_refused(
            pair.accept(unsigned),
            "bad_signature",
            "require_signed_responses",
        );
    }
    let signed = pair.sign(&response(&parts, &assertion), &parts.response_id);
    assert_eq!(pair.accept(signed).unwrap().subject(), "alice");
}

#[test]
fn a_weak_outer_signature_and_a_weak_cipher_are_named_together() {
    let parts = Parts::new();
    let bank = parts.pair.bank.directory();
    let key = bank.primary_key(Usage::Signing).private_key();
    let (xml, sha1) = (
        response(&parts, "<broken"),
        SignatureAlgorithm::RsaPkcs1(Digest::Sha1),
    );
    let signed = sign(&xml, &parts.response_id, key, sha1, None).unwrap();
    for name in ["`sha1`", "`cbc`"] {
        assert_refused(parts.pair.accept(&signed), "policy", name);
    }
}
