//! The signature around a certificate or a request.

use der::asn1::{AnyRef, BitStringRef};
use der::oid::ObjectIdentifier as Oid;
use der::{Decode, Encode, Sequence};
use x509_cert::spki::AlgorithmIdentifierRef;

use crate::Digest::{self, Sha1, Sha256, Sha384, Sha512};
use crate::SignatureAlgorithm::{self, Ecdsa, Ed25519, RsaPkcs1, RsaPss};
use crate::{BadSignature, Error, PublicKey, key};

const ALGORITHMS: [(Oid, SignatureAlgorithm); 9] = [
    (Oid::new_unwrap("1.2.840.113549.1.1.5"), RsaPkcs1(Sha1)),
    (Oid::new_unwrap("1.2.840.113549.1.1.11"), RsaPkcs1(Sha256)),
    (Oid::new_unwrap("1.2.840.113549.1.1.12"), RsaPkcs1(Sha384)),
    (Oid::new_unwrap("1.2.840.113549.1.1.13"), RsaPkcs1(Sha512)),
    (Oid::new_unwrap("1.2.840.10045.4.1"), Ecdsa(Sha1)),
    (Oid::new_unwrap("1.2.840.10045.4.3.2"), Ecdsa(Sha256)),
    (Oid::new_unwrap("1.2.840.10045.4.3.3"), Ecdsa(Sha384)),
    (Oid::new_unwrap("1.2.840.10045.4.3.4"), Ecdsa(Sha512)),
    (Oid::new_unwrap("1.3.101.112"), Ed25519),
];
const PSS: Oid = Oid::new_unwrap("1.2.840.113549.1.1.10");
const DIGESTS: [(Oid, Digest); 4] = [
    (Oid::new_unwrap("1.3.14.3.2.26"), Sha1),
    (Oid::new_unwrap("2.16.840.1.101.3.4.2.1"), Sha256),
    (Oid::new_unwrap("2.16.840.1.101.3.4.2.2"), Sha384),
    (Oid::new_unwrap("2.16.840.1.101.3.4.2.3"), Sha512),
];

/// The outer structure that RFC 5280 and RFC 2986 share.
#[derive(Sequence)]
struct Signed<'a> {
    content: AnyRef<'a>,
    algorithm: AlgorithmIdentifierRef<'a>,
    signature: BitStringRef<'a>,
}

/// The identifier of the algorithm that `key` signs with.
pub(super) fn identifier(key: &PublicKey) -> Result<AlgorithmIdentifierRef<'static>, Error> {
    let algorithm = key.signature_algorithm();
    let (oid, _) = ALGORITHMS
        .into_iter()
        .find(|(_, known)| *known == algorithm)
        .ok_or_else(|| Error::WrongKeyKind {
            kind: key.kind(),
            operation: "signing certificates".to_owned(),
        })?;
    Ok(AlgorithmIdentifierRef {
        oid,
        parameters: matches!(algorithm, RsaPkcs1(_)).then_some(AnyRef::NULL),
    })
}

pub(super) fn wrap(content: &[u8], key: &PublicKey, signature: &[u8]) -> Result<Vec<u8>, Error> {
    let signed = Signed {
        content: AnyRef::from_der(content)?,
        algorithm: identifier(key)?,
        signature: BitStringRef::from_bytes(signature)?,
    };
    Ok(signed.to_der()?)
}

pub(super) fn algorithm(der: &[u8]) -> Option<SignatureAlgorithm> {
    scheme(&Signed::from_der(der).ok()?).map(|(algorithm, _)| algorithm)
}

pub(super) fn verify(der: &[u8], key: &PublicKey) -> Result<(), BadSignature> {
    let signed = Signed::from_der(der).map_err(|_| BadSignature)?;
    let content = signed.content.to_der().map_err(|_| BadSignature)?;
    let signature = signed.signature.raw_bytes();
    match scheme(&signed).ok_or(BadSignature)? {
        (RsaPss(digest), salt_len) => key::verify_pss(key, digest, salt_len, &content, signature),
        (algorithm, _) => key.verify_der(algorithm, &content, signature),
    }
}

/// The algorithm and, for PSS, the length of its salt.
fn scheme(signed: &Signed<'_>) -> Option<(SignatureAlgorithm, usize)> {
    if signed.algorithm.oid != PSS {
        return ALGORITHMS
            .into_iter()
            .find(|(oid, _)| *oid == signed.algorithm.oid)
            .map(|(_, algorithm)| (algorithm, 0));
    }
    let encoded = signed.algorithm.parameters?.to_der().ok()?;
    let (_, any) =
        <x509_parser::asn1_rs::Any<'_> as x509_parser::asn1_rs::FromDer<'_>>::from_der(&encoded)
            .ok()?;
    let parameters = x509_parser::signature_algorithm::RsaSsaPssParams::try_from(&any).ok()?;
    let (_, digest) = DIGESTS
        .into_iter()
        .find(|(oid, _)| oid.as_bytes() == parameters.hash_algorithm_oid().as_bytes())?;
    Some((
        RsaPss(digest),
        u16::try_from(parameters.salt_length()).ok()?.into(),
    ))
}
