//! RSA as AWS-LC does not offer it: SHA-1 signing, keys below 2048 bits, OAEP with two different
//! digests, and PKCS#1 v1.5 decryption with implicit rejection.

use getrandom::SysRng;
use rsa::pkcs1::DecodeRsaPublicKey;
use rsa::{Oaep, Pkcs1v15Encrypt, Pkcs1v15Sign, Pss};

use crate::{BadSignature, Digest, KeyTransport, PublicKey, SignatureAlgorithm};

/// Evaluates `$body` with `$type` naming the implementation of `$digest`.
macro_rules! with_digest {
    ($digest:expr, $type:ident => $body:expr) => {
        match $digest {
            Digest::Sha1 => {
                type $type = sha1::Sha1;
                $body
            }
            Digest::Sha256 => {
                type $type = sha2::Sha256;
                $body
            }
            Digest::Sha384 => {
                type $type = sha2::Sha384;
                $body
            }
            Digest::Sha512 => {
                type $type = sha2::Sha512;
                $body
            }
        }
    };
}

pub(super) fn sign(
    key: &rsa::PrivateKey,
    algorithm: SignatureAlgorithm,
    message: &[u8],
) -> Option<Vec<u8>> {
    match algorithm {
        SignatureAlgorithm::RsaPkcs1(digest) => with_digest!(digest, D => {
            key.sign_with_rng(&mut SysRng, Pkcs1v15Sign::new::<D>(), digest.hash(message).as_ref()).ok()
        }),
        SignatureAlgorithm::RsaPss(digest) => with_digest!(digest, D => {
            key.sign_with_rng(&mut SysRng, Pss::<D>::new(), digest.hash(message).as_ref()).ok()
        }),
        _ => None,
    }
}

pub(super) fn verify_pkcs1(
    key: &PublicKey,
    digest: Digest,
    message: &[u8],
    signature: &[u8],
) -> Result<(), BadSignature> {
    let key = public(key).ok_or(BadSignature)?;
    with_digest!(digest, D => key.verify(Pkcs1v15Sign::new::<D>(), digest.hash(message).as_ref(), signature))
        .map_err(|_| BadSignature)
}

pub(crate) fn verify_pss(
    key: &PublicKey,
    digest: Digest,
    salt_len: usize,
    message: &[u8],
    signature: &[u8],
) -> Result<(), BadSignature> {
    let key = public(key).ok_or(BadSignature)?;
    with_digest!(digest, D => key.verify(Pss::<D>::new_with_salt(salt_len), digest.hash(message).as_ref(), signature))
        .map_err(|_| BadSignature)
}

pub(super) fn encrypt(
    key: &PublicKey,
    transport: KeyTransport,
    plaintext: &[u8],
) -> Option<Vec<u8>> {
    let key = public(key)?;
    match transport {
        KeyTransport::Oaep { digest, mgf } => with_digest!(digest, D => with_digest!(mgf, M => {
            key.encrypt(&mut SysRng, Oaep::<D, M>::new_with_mgf_hash(), plaintext).ok()
        })),
        KeyTransport::Pkcs1v15 => key.encrypt(&mut SysRng, Pkcs1v15Encrypt, plaintext).ok(),
    }
}

pub(super) fn decrypt(
    key: &rsa::PrivateKey,
    transport: KeyTransport,
    ciphertext: &[u8],
) -> Option<Vec<u8>> {
    match transport {
        KeyTransport::Oaep { digest, mgf } => with_digest!(digest, D => with_digest!(mgf, M => {
            key.decrypt_blinded(&mut SysRng, Oaep::<D, M>::new_with_mgf_hash(), ciphertext).ok()
        })),
        KeyTransport::Pkcs1v15 => key
            .decrypt_blinded(&mut SysRng, Pkcs1v15Encrypt, ciphertext)
            .ok(),
    }
}

fn public(key: &PublicKey) -> Option<rsa::PublicKey> {
    key.modulus_len()
        .and_then(|_| rsa::PublicKey::from_pkcs1_der(key.raw()).ok())
}
