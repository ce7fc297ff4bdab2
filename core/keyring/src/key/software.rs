//! Private keys held in memory.

use std::sync::OnceLock;

use aws_lc_rs::encoding::{AsDer, Pkcs8V1Der};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeySize, OaepPrivateDecryptingKey, PrivateDecryptingKey};
use aws_lc_rs::signature::{
    self as lc, EcdsaKeyPair, EcdsaSigningAlgorithm, Ed25519KeyPair, KeyPair, RsaEncoding,
    RsaKeyPair,
};
use der::asn1::{AnyRef, OctetStringRef};
use der::{Decode, Encode};
use pkcs8::{AlgorithmIdentifierRef, DecodePrivateKey, PrivateKeyInfoRef};
use zeroize::Zeroizing;

use super::{fast_oaep, general_rsa, oid};
use crate::{Digest, Error, KeySpec, KeyTransport, PublicKey, SignatureAlgorithm};

const CURVES: [(der::oid::ObjectIdentifier, &EcdsaSigningAlgorithm); 3] = [
    (oid::P256, &lc::ECDSA_P256_SHA256_ASN1_SIGNING),
    (oid::P384, &lc::ECDSA_P384_SHA384_ASN1_SIGNING),
    (oid::P521, &lc::ECDSA_P521_SHA512_ASN1_SIGNING),
];

pub(super) struct SoftwareKey {
    pkcs8: Zeroizing<Vec<u8>>,
    pair: Pair,
}

enum Pair {
    Rsa(Box<Rsa>),
    Ecdsa(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

struct Rsa {
    signer: Option<RsaKeyPair>,
    decrypter: Option<OaepPrivateDecryptingKey>,
    /// Parsed on first use, which most keys never see.
    general: OnceLock<Option<rsa::PrivateKey>>,
}

impl SoftwareKey {
    pub(super) fn generate(spec: KeySpec) -> Result<(Self, PublicKey), Error> {
        let rsa = |size| RsaKeyPair::generate(size)?.as_der();
        let pkcs8: Result<Pkcs8V1Der<'_>, _> = match spec {
            KeySpec::Rsa2048 => rsa(KeySize::Rsa2048),
            KeySpec::Rsa3072 => rsa(KeySize::Rsa3072),
            KeySpec::Rsa4096 => rsa(KeySize::Rsa4096),
            KeySpec::Ed25519 => Ed25519KeyPair::generate().and_then(|pair| pair.as_der()),
            KeySpec::P256 => {
                let pkcs8 = EcdsaKeyPair::generate(&lc::ECDSA_P256_SHA256_ASN1_SIGNING)
                    .and_then(|pair| pair.to_pkcs8v1());
                return Self::from_pkcs8(pkcs8.map_err(generation_failed)?.as_ref());
            }
        };
        Self::from_pkcs8(pkcs8.map_err(generation_failed)?.as_ref())
    }

    pub(super) fn from_pkcs8(der: &[u8]) -> Result<(Self, PublicKey), Error> {
        let info = PrivateKeyInfoRef::from_der(der).map_err(damaged)?;
        let curve = CURVES
            .iter()
            .find(|(curve, _)| info.algorithm.parameters_oid().as_ref() == Ok(curve));
        let (pair, public) = match (info.algorithm.oid, curve) {
            (oid::RSA, _) => {
                let parts = rsa::pkcs1::RsaPrivateKeyRef::from_der(info.private_key.as_bytes())
                    .map_err(damaged)?;
                let public = PublicKey::from_pkcs1(&parts.public_key().to_der()?)?;
                (Pair::Rsa(Box::new(Rsa::new(der, &public)?)), public)
            }
            (oid::EC, Some((_, algorithm))) => {
                let pair = EcdsaKeyPair::from_pkcs8(algorithm, der).map_err(damaged)?;
                let public = PublicKey::from_parts(info.algorithm, pair.public_key().as_ref())?;
                (Pair::Ecdsa(pair), public)
            }
            (oid::ED25519, _) => {
                let pair = Ed25519KeyPair::from_pkcs8(der).map_err(damaged)?;
                let public = PublicKey::from_parts(info.algorithm, pair.public_key().as_ref())?;
                (Pair::Ed25519(pair), public)
            }
            _ => return Err(unsupported_key()),
        };
        Ok((
            Self {
                pkcs8: Zeroizing::new(der.to_vec()),
                pair,
            },
            public,
        ))
    }

    pub(super) fn pkcs8(&self) -> &[u8] {
        &self.pkcs8
    }

    /// The caller has checked that `algorithm` suits the key. ECDSA signatures are ASN.1.
    pub(super) fn sign(&self, algorithm: SignatureAlgorithm, message: &[u8]) -> Option<Vec<u8>> {
        match &self.pair {
            Pair::Rsa(rsa) => match rsa.signer.as_ref().zip(fast_padding(algorithm)) {
                Some((signer, padding)) => {
                    let mut signature = vec![0; signer.public_modulus_len()];
                    signer
                        .sign(padding, &SystemRandom::new(), message, &mut signature)
                        .ok()?;
                    Some(signature)
                }
                None => general_rsa::sign(rsa.general(&self.pkcs8)?, algorithm, message),
            },
            Pair::Ecdsa(pair) => Some(
                pair.sign(&SystemRandom::new(), message)
                    .ok()?
                    .as_ref()
                    .to_vec(),
            ),
            Pair::Ed25519(pair) => Some(pair.try_sign(message).ok()?.as_ref().to_vec()),
        }
    }

    pub(super) fn decrypt(
        &self,
        transport: KeyTransport,
        ciphertext: &[u8],
    ) -> Option<Zeroizing<Vec<u8>>> {
        let Pair::Rsa(rsa) = &self.pair else {
            return None;
        };
        let Some((decrypter, padding)) = rsa.decrypter.as_ref().zip(fast_oaep(transport)) else {
            return general_rsa::decrypt(rsa.general(&self.pkcs8)?, transport, ciphertext)
                .map(Zeroizing::new);
        };
        let mut plaintext = Zeroizing::new(vec![0; decrypter.min_output_size()]);
        let length = decrypter
            .decrypt(padding, ciphertext, &mut plaintext, None)
            .ok()?
            .len();
        plaintext.truncate(length);
        Some(plaintext)
    }
}

impl Rsa {
    fn new(pkcs8: &[u8], public: &PublicKey) -> Result<Self, Error> {
        if !public.kind().suits(crate::Usage::Signing) {
            return Err(Error::Unsupported(format!(
                "the key is {}; RSA keys must have 1024 to 8192 bits",
                public.kind()
            )));
        }
        let rsa = Self {
            signer: RsaKeyPair::from_pkcs8(pkcs8).ok(),
            decrypter: PrivateDecryptingKey::from_pkcs8(pkcs8)
                .ok()
                .and_then(|key| OaepPrivateDecryptingKey::new(key).ok()),
            general: OnceLock::new(),
        };
        if rsa.signer.is_none() && rsa.general(pkcs8).is_none() {
            return Err(damaged(
                "its numbers do not make an RSA key with two primes",
            ));
        }
        Ok(rsa)
    }

    fn general(&self, pkcs8: &[u8]) -> Option<&rsa::PrivateKey> {
        self.general
            .get_or_init(|| rsa::PrivateKey::from_pkcs8_der(pkcs8).ok())
            .as_ref()
    }
}

fn fast_padding(algorithm: SignatureAlgorithm) -> Option<&'static dyn RsaEncoding> {
    Some(match algorithm {
        SignatureAlgorithm::RsaPkcs1(Digest::Sha256) => &lc::RSA_PKCS1_SHA256,
        SignatureAlgorithm::RsaPkcs1(Digest::Sha384) => &lc::RSA_PKCS1_SHA384,
        SignatureAlgorithm::RsaPkcs1(Digest::Sha512) => &lc::RSA_PKCS1_SHA512,
        SignatureAlgorithm::RsaPss(Digest::Sha256) => &lc::RSA_PSS_SHA256,
        SignatureAlgorithm::RsaPss(Digest::Sha384) => &lc::RSA_PSS_SHA384,
        SignatureAlgorithm::RsaPss(Digest::Sha512) => &lc::RSA_PSS_SHA512,
        _ => return None,
    })
}

/// Wraps a DER `RSAPrivateKey`.
pub(crate) fn pkcs1_to_pkcs8(der: &[u8]) -> Result<Zeroizing<Vec<u8>>, Error> {
    let algorithm = AlgorithmIdentifierRef {
        oid: oid::RSA,
        parameters: Some(AnyRef::NULL),
    };
    Ok(Zeroizing::new(
        PrivateKeyInfoRef::new(algorithm, OctetStringRef::new(der)?).to_der()?,
    ))
}

/// Wraps a DER `ECPrivateKey`.
pub(crate) fn sec1_to_pkcs8(der: &[u8]) -> Result<Zeroizing<Vec<u8>>, Error> {
    let pair = CURVES
        .iter()
        .find_map(|(_, algorithm)| EcdsaKeyPair::from_private_key_der(algorithm, der).ok());
    let pkcs8 = pair
        .ok_or_else(unsupported_key)?
        .to_pkcs8v1()
        .map_err(damaged)?;
    Ok(Zeroizing::new(pkcs8.as_ref().to_vec()))
}

fn damaged(detail: impl ToString) -> Error {
    Error::malformed("private key", detail)
}

fn unsupported_key() -> Error {
    Error::Unsupported("the private key is not RSA, P-256, P-384, P-521 or Ed25519".to_owned())
}

fn generation_failed(_: aws_lc_rs::error::Unspecified) -> Error {
    Error::KeyUnavailable("key generation failed".to_owned())
}
