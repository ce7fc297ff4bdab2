//! The identifiers of XML Signature 1.1, section 6.1, and RFC 9231.

use std::fmt::Display;

use tessera_keyring::Digest::{self, Sha1, Sha256, Sha384, Sha512};
use tessera_keyring::SignatureAlgorithm::{self, Ecdsa, Ed25519, RsaPkcs1, RsaPss};

use crate::Error;
use crate::canonical::Method::{self, Exclusive, Inclusive10, Inclusive11};

pub(super) const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";
pub(super) const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";

#[rustfmt::skip]
const SIGNATURES: [(SignatureAlgorithm, &str); 12] = [
    (RsaPkcs1(Sha256), "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"),
    (RsaPkcs1(Sha384), "http://www.w3.org/2001/04/xmldsig-more#rsa-sha384"),
    (RsaPkcs1(Sha512), "http://www.w3.org/2001/04/xmldsig-more#rsa-sha512"),
    (RsaPkcs1(Sha1), "http://www.w3.org/2000/09/xmldsig#rsa-sha1"),
    (RsaPss(Sha256), "http://www.w3.org/2007/05/xmldsig-more#sha256-rsa-MGF1"),
    (RsaPss(Sha384), "http://www.w3.org/2007/05/xmldsig-more#sha384-rsa-MGF1"),
    (RsaPss(Sha512), "http://www.w3.org/2007/05/xmldsig-more#sha512-rsa-MGF1"),
    (Ecdsa(Sha256), "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256"),
    (Ecdsa(Sha384), "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha384"),
    (Ecdsa(Sha512), "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha512"),
    (Ecdsa(Sha1), "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha1"),
    (Ed25519, "http://www.w3.org/2021/04/xmldsig-more#eddsa-ed25519"),
];

const DIGESTS: [(Digest, &str); 5] = [
    (Sha256, "http://www.w3.org/2001/04/xmlenc#sha256"),
    (Sha1, "http://www.w3.org/2000/09/xmldsig#sha1"),
    (Sha384, "http://www.w3.org/2001/04/xmldsig-more#sha384"),
    (Sha512, "http://www.w3.org/2001/04/xmlenc#sha512"),
    // XML Encryption 1.1 gave SHA-384 a second name, which is read and not written.
    (Sha384, "http://www.w3.org/2001/04/xmlenc#sha384"),
];

/// MGF1 with each digest (XML Encryption 1.1, section 5.5.2).
const MASKS: [(Digest, &str); 4] = [
    (Sha1, "http://www.w3.org/2009/xmlenc11#mgf1sha1"),
    (Sha256, "http://www.w3.org/2009/xmlenc11#mgf1sha256"),
    (Sha384, "http://www.w3.org/2009/xmlenc11#mgf1sha384"),
    (Sha512, "http://www.w3.org/2009/xmlenc11#mgf1sha512"),
];

/// The identifier of a signature algorithm, as in `SignatureMethod` and SAML's `SigAlg`.
pub fn algorithm_uri(algorithm: SignatureAlgorithm) -> Result<&'static str, Error> {
    uri_in(&SIGNATURES, algorithm)
}

/// The algorithm that an identifier names. Keyed hashes are not among them.
pub fn algorithm_from_uri(uri: &str) -> Option<SignatureAlgorithm> {
    named_in(&SIGNATURES, uri)
}

pub(crate) fn digest_uri(digest: Digest) -> Result<&'static str, Error> {
    uri_in(&DIGESTS, digest)
}

pub(crate) fn digest_from_uri(uri: &str) -> Option<Digest> {
    named_in(&DIGESTS, uri)
}

pub(crate) fn mgf_uri(digest: Digest) -> Result<&'static str, Error> {
    uri_in(&MASKS, digest)
}

pub(crate) fn mgf_from_uri(uri: &str) -> Option<Digest> {
    named_in(&MASKS, uri)
}

/// A canonical form, and whether it keeps comments.
pub(super) fn form_from_uri(uri: &str) -> Option<(Method, bool)> {
    let (name, comments) = match uri.strip_suffix("#WithComments") {
        Some(name) => (name, true),
        None => (uri, false),
    };
    let method = match (name, comments) {
        (EXCLUSIVE, false) | ("http://www.w3.org/2001/10/xml-exc-c14n", true) => Exclusive,
        ("http://www.w3.org/TR/2001/REC-xml-c14n-20010315", _) => Inclusive10,
        ("http://www.w3.org/2006/12/xml-c14n11", _) => Inclusive11,
        _ => return None,
    };
    Some((method, comments))
}

fn uri_in<T: Display + PartialEq>(
    table: &[(T, &'static str)],
    algorithm: T,
) -> Result<&'static str, Error> {
    let found = table.iter().find(|(known, _)| *known == algorithm);
    found
        .map(|(_, uri)| *uri)
        .ok_or_else(|| Error::new(format!("XML Signature has no name for {algorithm}")))
}

fn named_in<T: Copy>(table: &[(T, &str)], uri: &str) -> Option<T> {
    let found = table.iter().find(|(_, known)| *known == uri);
    found.map(|(algorithm, _)| *algorithm)
}
