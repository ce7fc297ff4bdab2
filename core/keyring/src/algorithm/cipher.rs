//! The block ciphers of XML Encryption 1.1, section 5.2.

use aws_lc_rs::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::cipher::{
    self, DecryptingKey, DecryptionContext, PaddedBlockEncryptingKey, UnboundCipherKey,
};
use zeroize::Zeroizing;

use crate::{Allowance, random};

const BLOCK: usize = 16;

/// How the content is encrypted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Cipher {
    /// AES-256 in Galois/counter mode.
    #[default]
    Aes256Gcm,
    /// AES-192 in Galois/counter mode.
    Aes192Gcm,
    /// AES-128 in Galois/counter mode.
    Aes128Gcm,
    /// AES-256 in CBC mode, which does not detect changes.
    Aes256Cbc,
    /// AES-192 in CBC mode, which does not detect changes.
    Aes192Cbc,
    /// AES-128 in CBC mode, which does not detect changes.
    Aes128Cbc,
}

pub(super) enum Mode {
    Gcm(&'static aead::Algorithm),
    Cbc(&'static cipher::Algorithm),
}

impl Cipher {
    /// Every cipher, the strongest first.
    pub const ALL: &[Self] = &[
        Self::Aes256Gcm,
        Self::Aes192Gcm,
        Self::Aes128Gcm,
        Self::Aes256Cbc,
        Self::Aes192Cbc,
        Self::Aes128Cbc,
    ];

    /// The allowance without which a partner may not use it.
    pub fn needs(self) -> Option<Allowance> {
        matches!(self.row().1, Mode::Cbc(_)).then_some(Allowance::Cbc)
    }

    /// The length of a key in bytes.
    pub fn key_len(self) -> usize {
        self.row().0
    }

    /// A fresh key.
    pub fn random_key(self) -> Zeroizing<Vec<u8>> {
        crate::random::random_key(self.key_len())
    }

    /// A random initialisation vector, the ciphertext and, for GCM, the tag.
    /// `None` if the key has the wrong length.
    pub fn seal(self, key: &[u8], plaintext: &[u8]) -> Option<Vec<u8>> {
        let mut body = Vec::with_capacity(plaintext.len() + 2 * BLOCK);
        match self.row().1 {
            Mode::Gcm(algorithm) => {
                let key = LessSafeKey::new(UnboundKey::new(algorithm, key).ok()?);
                let nonce = random::<{ aead::NONCE_LEN }>();
                body.extend_from_slice(&nonce);
                body.extend_from_slice(plaintext);
                let (nonce, text) = (
                    Nonce::assume_unique_for_key(nonce),
                    &mut body[nonce.len()..],
                );
                let tag = key
                    .seal_in_place_separate_tag(nonce, Aad::empty(), text)
                    .ok()?;
                body.extend_from_slice(tag.as_ref());
                Some(body)
            }
            Mode::Cbc(algorithm) => {
                let key = UnboundCipherKey::new(algorithm, key).ok()?;
                body.extend_from_slice(plaintext);
                let context = PaddedBlockEncryptingKey::cbc_pkcs7(key)
                    .ok()?
                    .encrypt(&mut body)
                    .ok()?;
                let iv: &[u8] = (&context).try_into().ok()?;
                Some([iv, &body].concat())
            }
        }
    }

    /// Undoes [`Self::seal`]. CBC padding may hold any bytes before its last, as section 5.2 allows.
    pub fn open(self, key: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        match self.row().1 {
            Mode::Gcm(algorithm) => {
                let key = LessSafeKey::new(UnboundKey::new(algorithm, key).ok()?);
                let (nonce, body) = sealed.split_first_chunk()?;
                let mut body = body.to_vec();
                let nonce = Nonce::assume_unique_for_key(*nonce);
                let length = key
                    .open_in_place(nonce, Aad::empty(), &mut body)
                    .ok()?
                    .len();
                body.truncate(length);
                Some(body)
            }
            Mode::Cbc(algorithm) => {
                let key = DecryptingKey::cbc(UnboundCipherKey::new(algorithm, key).ok()?).ok()?;
                let (iv, body) = sealed.split_first_chunk::<BLOCK>()?;
                let mut body = body.to_vec();
                key.decrypt(&mut body, DecryptionContext::Iv128(iv.into()))
                    .ok()?;
                let padding = usize::from(*body.last()?);
                body.truncate(body.len().checked_sub(padding)?);
                (1..=BLOCK).contains(&padding).then_some(body)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cbc_of(block: [u8; BLOCK]) -> Vec<u8> {
        let mut sealed = Cipher::Aes128Cbc.seal(&[7; 16], &block).unwrap();
        sealed.truncate(2 * BLOCK);
        sealed
    }

    #[test]
    fn cbc_padding_may_hold_any_bytes_but_needs_a_true_count() {
        let open = |block| Cipher::Aes128Cbc.open(&[7; 16], &cbc_of(block));
        assert_eq!(
            open(*b"twelve bytes\xde\xad\x00\x04").unwrap(),
            b"twelve bytes"
        );
        assert_eq!(open(*b"fifteen bytes..\x00"), None);
        assert_eq!(open(*b"fifteen bytes..\x11"), None);
    }

    #[test]
    fn short_or_ragged_ciphertext_is_refused() {
        for &cipher in Cipher::ALL {
            let key = cipher.random_key();
            for length in [0, 1, 12, 16, 17, 27, 33] {
                assert_eq!(cipher.open(&key, &vec![1; length]), None);
            }
        }
    }
}
