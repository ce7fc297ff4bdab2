//! The signature around a certificate or a request.

use der::asn1::{AnyRef, BitStringRef};
use der::oid::ObjectIdentifier as Oid;
use der::{Decode, Encode, Sequence};
use x509_cert::spki::AlgorithmIdentifierRef;

use crate::SignatureAlgorithm::{self, RsaPkcs1, RsaPss};
use crate::algorithm::oid::PSS;
use crate::{BadSignature, Digest, Error, PublicKey, key};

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
    let (_, oid, _) = algorithm.row();
    let oid = oid
        .and_then(|oid| Oid::new(oid).ok())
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
        let oid = signed.algorithm.oid.to_string();
        let known = SignatureAlgorithm::all().find(|it| it.row().1 == Some(&oid));
        return known.map(|algorithm| (algorithm, 0));
    }
    let encoded = signed.algorithm.parameters?.to_der().ok()?;
    let (_, any) =
        <x509_parser::asn1_rs::Any<'_> as x509_parser::asn1_rs::FromDer<'_>>::from_der(&encoded)
            .ok()?;
    let parameters = x509_parser::signature_algorithm::RsaSsaPssParams::try_from(&any).ok()?;
    let oid = parameters.hash_algorithm_oid().to_id_string();
    let digest = Digest::ALL.into_iter().find(|it| it.row().1 == oid)?;
    Some((
        RsaPss(digest),
        u16::try_from(parameters.salt_length()).ok()?.into(),
    ))
}
