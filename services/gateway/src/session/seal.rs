//! Encryption under a key that the server does not have.
//!
//! As in Gienger and Waldvogel's Polybius, the ciphertext is on the server and the key is in the
//! browser's cookie. The store knows a session by the cookie's SHA-256 hash; the key is HKDF
//! (RFC 5869) of the cookie, so neither leads to the other.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use base64::prelude::*;
use data_encoding::HEXLOWER_PERMISSIVE;
use hkdf::Hkdf;
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::problem::Problem;

const VERSION: &str = "1.";

/// Seals `plaintext`, bound to its `purpose`.
pub(super) fn seal(secret: &str, purpose: &str, plaintext: &[u8]) -> Result<String, Problem> {
    let nonce = tessera_keyring::random::<NONCE_LEN>();
    // With room for the tag, so that growing leaves no copy behind.
    let mut sealed = Zeroizing::new(Vec::with_capacity(plaintext.len() + AES_256_GCM.tag_len()));
    sealed.extend_from_slice(plaintext);
    let encrypt = |key: LessSafeKey| {
        key.seal_in_place_append_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::from(purpose),
            &mut *sealed,
        )
        .ok()
    };
    key(secret)
        .and_then(encrypt)
        .ok_or_else(|| Problem::unavailable("encryption failed"))?;
    Ok(format!(
        "{VERSION}{}",
        BASE64_STANDARD.encode([&nonce, sealed.as_slice()].concat())
    ))
}

pub(super) fn open(secret: &str, purpose: &str, sealed: &str) -> Option<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(BASE64_STANDARD.decode(sealed.strip_prefix(VERSION)?).ok()?);
    let nonce = Nonce::assume_unique_for_key(*bytes.first_chunk()?);
    let length = key(secret)?
        .open_within(nonce, Aad::from(purpose), &mut bytes, NONCE_LEN..)
        .ok()?
        .len();
    bytes.truncate(length);
    Some(bytes)
}

/// The secret holds 256 random bits, so the extraction step is not needed (RFC 5869 §3.3).
/// This runs for every request, and `hkdf` does it with no allocation.
fn key(secret: &str) -> Option<LessSafeKey> {
    let (head, random) = secret.as_bytes().split_last_chunk::<64>()?;
    let mut bytes = Zeroizing::new([0; 32]);
    HEXLOWER_PERMISSIVE
        .decode_mut(random, bytes.as_mut_slice())
        .ok()?;
    let pseudorandom = Hkdf::<Sha256>::from_prk(bytes.as_slice()).ok()?;
    let context = [b"tessera gateway seal 1 ", head];
    pseudorandom
        .expand_multi_info(&context, bytes.as_mut_slice())
        .ok()?;
    Some(LessSafeKey::new(
        UnboundKey::new(&AES_256_GCM, bytes.as_slice()).ok()?,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_sealed_by_another_implementation_opens() {
        let secret = format!("login/1/{}", "0f".repeat(32));
        let sealed = "1.AAECAwQFBgcICQoLOxmvGSMi1kajoG7jbpgGNKakofpQCvo=";
        assert_eq!(
            open(&secret, "password", sealed).unwrap().as_slice(),
            b"hunter2"
        );
    }

    #[test]
    fn a_record_opens_only_with_its_secret_and_for_its_purpose() {
        let (secret, other) = ("a".repeat(64), "b".repeat(64));
        let sealed = seal(&secret, "password", b"hunter2").unwrap();
        assert_eq!(
            open(&secret, "password", &sealed).unwrap().as_slice(),
            b"hunter2"
        );
        assert_ne!(seal(&secret, "password", b"hunter2").unwrap(), sealed);
        assert!(open(&other, "password", &sealed).is_none());
        assert!(open(&secret, "cookies/wiki", &sealed).is_none());
        for length in 0..sealed.len() {
            assert!(open(&secret, "password", &sealed[..length]).is_none());
        }
    }
}
