use tessera_keyring::{Allowance, Certificate, Digest, KeySpec, SignatureAlgorithm};
use tessera_xml::signature::{Signature, sign};

use crate::{identity, parse};

const XML: &str = r#"<a xmlns="urn:a" ID="x"><Issuer>bank</Issuer><user>alice</user></a>"#;
const EXCLUSIVE: &str =
    r#"<ds:Transform Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"></ds:Transform>"#;

fn signed() -> (String, Certificate) {
    let (certificate, key) = identity("signer", KeySpec::P256);
    let algorithm = certificate.public_key().signature_algorithm();
    (
        sign(XML, "x", &key, algorithm, Some(&certificate)).unwrap(),
        certificate,
    )
}

fn verify(xml: &str, pin: &Certificate) -> Result<(), String> {
    let document = parse(xml);
    let signature = Signature::of(document.root())
        .map_err(|error| error.to_string())?
        .ok_or("unsigned")?;
    signature
        .verify([pin])
        .map(drop)
        .map_err(|error| error.to_string())
}

#[track_caller]
fn assert_refused(from: &str, to: &str, cause: &str) {
    let (xml, pin) = signed();
    assert!(xml.contains(from));
    let problem = verify(&xml.replacen(from, to, 1), &pin).unwrap_err();
    assert!(problem.contains(cause), "{problem}");
}

#[test]
fn every_kind_of_key_signs_and_verifies() {
    for spec in [KeySpec::Rsa2048, KeySpec::P256, KeySpec::Ed25519] {
        let (certificate, key) = identity(&format!("{spec:?}"), spec);
        let xml = sign(
            XML,
            "x",
            &key,
            certificate.public_key().signature_algorithm(),
            None,
        )
        .unwrap();
        assert_eq!(verify(&xml, &certificate), Ok(()));
    }
}

#[test]
fn a_changed_element_is_refused_and_a_comment_is_no_change() {
    assert_refused("alice", "mallory", "changed after");
    assert_refused("<user>", "<user xmlns='urn:other'>", "changed after");
    assert_refused("alice", "ali<?pi?>ce", "changed after");
    let (xml, pin) = signed();
    assert_eq!(verify(&xml.replace("alice", "ali<!-- -->ce"), &pin), Ok(()));
}

#[test]
fn keys_come_from_pins_and_never_from_the_message() {
    let (other, _) = identity("other", KeySpec::P256);
    assert!(
        verify(&signed().0, &other)
            .unwrap_err()
            .contains("no pinned certificate")
    );
}

#[test]
fn a_signature_counts_only_as_a_direct_child() {
    let (xml, pin) = signed();
    assert_eq!(
        verify(&format!("<outer ID='x'>{xml}</outer>"), &pin),
        Err("unsigned".into())
    );
}

#[test]
fn the_reference_must_be_to_the_enclosing_element() {
    assert_refused(r#"ID="x""#, r#"ID="y""#, "enclosing element");
    assert_refused(r##"URI="#x""##, r#"URI="""#, "enclosing element");
    assert_refused(
        r##"URI="#x""##,
        r#"URI="https://bank.example/#x""#,
        "enclosing element",
    );
}

#[test]
fn there_is_one_signature_with_one_reference() {
    assert_refused(
        "</ds:SignedInfo>",
        "<ds:Reference/></ds:SignedInfo>",
        "only once",
    );
    assert_refused(
        "</ds:Signature>",
        "<ds:SignedInfo/></ds:Signature>",
        "only once",
    );
    assert_refused(
        "</ds:Signature>",
        "<ds:Object/></ds:Signature>",
        "not allowed",
    );
    assert_refused(
        "<user>",
        "<Signature xmlns='http://www.w3.org/2000/09/xmldsig#'/><user>",
        "only once",
    );
}

#[test]
fn xslt_xpath_and_further_transforms_are_refused() {
    for uri in [
        "http://www.w3.org/TR/1999/REC-xslt-19991116",
        "http://www.w3.org/TR/1999/REC-xpath-19991116",
    ] {
        let transform = format!("<ds:Transform Algorithm='{uri}'/>");
        assert_refused(EXCLUSIVE, &transform, "not accepted");
        assert_refused(
            EXCLUSIVE,
            &format!("{EXCLUSIVE}{transform}"),
            "no transform may follow",
        );
        assert_refused(
            "<ds:Transforms>",
            &format!("<ds:Transforms>{transform}"),
            "first transform",
        );
    }
}

#[test]
fn keyed_hashes_and_md5_are_not_signatures() {
    assert_refused("ecdsa-sha256", "hmac-sha256", "not accepted");
    assert_refused("xmlenc#sha256", "xmldsig-more#md5", "not accepted");
}

#[test]
fn a_canonicalisation_error_is_fatal() {
    // The declaration is unused, so leaving it out would give the digest that was signed.
    assert_refused("<user>", "<user xmlns:r='relative'>", "no canonical form");
}

#[test]
fn sha1_is_reported_wherever_it_is_used() {
    let (_, key) = identity("Rsa2048", KeySpec::Rsa2048);
    let weak_signature = sign(
        XML,
        "x",
        &key,
        SignatureAlgorithm::RsaPkcs1(Digest::Sha1),
        None,
    )
    .unwrap();
    let (sha1, sha256) = ("2000/09/xmldsig#sha1", "2001/04/xmlenc#sha256");
    let needs = |xml: &str| Signature::of(parse(xml).root()).unwrap().unwrap().needs();
    assert!(needs(&weak_signature.replace(sha1, sha256)).contains(Allowance::Sha1));
    assert!(needs(&signed().0.replace(sha256, sha1)).contains(Allowance::Sha1));
    assert!(needs(&signed().0).is_empty());
}
