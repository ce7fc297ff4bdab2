//! The identifiers of XML Signature 1.1, section 6.1, and RFC 9231.

use tessera_keyring::{Digest, SignatureAlgorithm};

use crate::Error;
use crate::canonical::Method::{self, Exclusive, Inclusive10, Inclusive11};

pub(super) const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";
pub(super) const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";

/// The identifier of a signature algorithm, as in `SignatureMethod` and SAML's `SigAlg`.
pub fn algorithm_uri(algorithm: SignatureAlgorithm) -> Result<&'static str, Error> {
    let nameless = || Error::new(format!("XML Signature has no name for {algorithm}"));
    algorithm.uri().ok_or_else(nameless)
}

/// The algorithm that an identifier names. Keyed hashes are not among them.
pub fn algorithm_from_uri(uri: &str) -> Option<SignatureAlgorithm> {
    SignatureAlgorithm::all().find(|algorithm| algorithm.uri() == Some(uri))
}

pub(crate) fn digest_from_uri(uri: &str) -> Option<Digest> {
    // XML Encryption 1.1 gave SHA-384 a second name, which is read and not written.
    let second = (uri == "http://www.w3.org/2001/04/xmlenc#sha384").then_some(Digest::Sha384);
    Digest::ALL
        .into_iter()
        .find(|it| it.uri() == uri)
        .or(second)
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
