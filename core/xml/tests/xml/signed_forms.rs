//! The forms in which other stacks sign. Each test spells out the canonical bytes itself.

use aws_lc_rs::digest::{SHA256, digest};
use tessera_keyring::KeySpec;
use tessera_xml::encryption::{Cipher, Encrypted, OAEP, encrypt};
use tessera_xml::signature::Signature;
use tessera_xml::{Element, base64, ns};

use crate::{identity, parse};

const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
const INCLUSIVE: &str = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315";

/// `form` is used for both the content and `SignedInfo`, whose canonical start tag gains `inherited`.
/// `inside` goes into the content's transform.
fn signature(content: &str, form: &str, inside: &str, inherited: &str) -> String {
    let (dsig, hash) = (ns::DSIG, digest(&SHA256, content.as_bytes()));
    let hash = base64::encode(hash.as_ref());
    let info = format!(
        "<CanonicalizationMethod Algorithm=\"{form}\"></CanonicalizationMethod>\
         <SignatureMethod Algorithm=\"http://www.w3.org/2001/04/xmldsig-more#rsa-sha256\"></SignatureMethod>\
         <Reference URI=\"#x\"><Transforms>\
         <Transform Algorithm=\"{dsig}enveloped-signature\"></Transform>\
         <Transform Algorithm=\"{form}\">{inside}</Transform></Transforms>\
         <DigestMethod Algorithm=\"http://www.w3.org/2001/04/xmlenc#sha256\"></DigestMethod>\
         <DigestValue>{hash}</DigestValue></Reference>"
    );
    let canonical = format!("<SignedInfo xmlns=\"{dsig}\"{inherited}>{info}</SignedInfo>");
    let (_, key) = identity("Rsa2048", KeySpec::Rsa2048);
    let value = key.sign(key.public_key().signature_algorithm(), canonical.as_bytes());
    let value = base64::encode(&value.unwrap());
    format!(
        "<Signature xmlns='{dsig}'><SignedInfo>{info}</SignedInfo>\
         <SignatureValue>{value}</SignatureValue></Signature>"
    )
}

fn verify(element: Element<'_>) -> Result<(), String> {
    let (pin, _) = identity("Rsa2048", KeySpec::Rsa2048);
    let signature = Signature::of(element).map_err(|error| error.to_string())?;
    let signer = signature.unwrap().verify([&pin]);
    signer.map(drop).map_err(|error| error.to_string())
}

fn with_prefixes(list: &str, declarations: &str) -> Result<(), String> {
    let list = format!(
        "<InclusiveNamespaces xmlns=\"{EXCLUSIVE}\" PrefixList=\"{list}\"></InclusiveNamespaces>"
    );
    let content = format!("<p:a {declarations} ID=\"x\"></p:a>");
    let signature = signature(&content, EXCLUSIVE, &list, "");
    let xml =
        format!("<p:a xmlns='urn:d' xmlns:p='urn:p' xmlns:q='urn:q' ID='x'>{signature}</p:a>");
    verify(parse(&xml).root())
}

#[test]
fn a_prefix_list_puts_unused_declarations_under_the_signature() {
    let (default, p, q) = (
        r#"xmlns="urn:d""#,
        r#"xmlns:p="urn:p""#,
        r#"xmlns:q="urn:q""#,
    );
    assert_eq!(with_prefixes("", p), Ok(()));
    assert_eq!(with_prefixes("q", &format!("{p} {q}")), Ok(()));
    assert_eq!(with_prefixes("#default", &format!("{default} {p}")), Ok(()));
    assert!(with_prefixes("q", p).unwrap_err().contains("changed after"));
}

#[test]
fn a_prefix_list_has_at_most_64_entries() {
    let listing = |count| with_prefixes(&"z ".repeat(count), r#"xmlns:p="urn:p""#);
    assert_eq!(listing(64), Ok(()));
    assert!(listing(65).unwrap_err().contains("more than 64 prefixes"));
}

#[test]
fn a_form_with_comments_keeps_those_of_signed_info_and_not_those_of_the_content() {
    let form = format!("{EXCLUSIVE}WithComments");
    let signature = signature(r#"<a ID="x"></a>"#, &form, "<!--signed-->", "");
    let xml = format!("<a ID='x'><!--free-->{signature}</a>");
    assert_eq!(verify(parse(&xml).root()), Ok(()));
    assert!(verify(parse(&xml.replace("<!--signed-->", "")).root()).is_err());
}

#[test]
fn only_a_decrypted_element_may_have_been_signed_apart_from_its_surroundings() {
    let (certificate, key) = identity("Rsa2048", KeySpec::Rsa2048);
    let surround = |inner: &str| parse(&format!("<r xmlns:o='urn:o'>{inner}</r>"));
    for (inherited, is_in_place) in [(r#" xmlns:o="urn:o""#, true), ("", false)] {
        let content = format!("<a{inherited} ID=\"x\"></a>");
        let signature = signature(&content, INCLUSIVE, "", inherited);
        let xml = format!("<a ID='x'>{signature}</a>");

        let clear = surround(&xml);
        let outcome = verify(clear.root().children().next().unwrap());
        assert_eq!(outcome.is_ok(), is_in_place);

        let sealed = encrypt(xml.as_bytes(), &certificate, OAEP, Cipher::Aes256Gcm);
        let outer = surround(&sealed.unwrap());
        let data = Encrypted::read(outer.root().children().next().unwrap()).unwrap();
        let opened = data.decrypt([(&certificate, &key)]).unwrap();
        assert_eq!(verify(opened.document.root()), Ok(()));
    }
}
