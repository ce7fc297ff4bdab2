//! The block ciphers of XML Encryption 1.1, section 5.2.

use aws_lc_rs::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::cipher::{
    self, DecryptingKey, DecryptionContext, PaddedBlockEncryptingKey, UnboundCipherKey,
};
use tessera_keyring::{Allowance, fill_random, random};
use zeroize::Zeroizing;

const BLOCK: usize = 16;

/// How the content is encrypted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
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

enum Mode {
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

    /// The identifier in `EncryptionMethod`.
    pub(crate) fn uri(self) -> &'static str {
        match self {
            Self::Aes256Gcm => "http://www.w3.org/2009/xmlenc11#aes256-gcm",
            Self::Aes192Gcm => "http://www.w3.org/2009/xmlenc11#aes192-gcm",
            Self::Aes128Gcm => "http://www.w3.org/2009/xmlenc11#aes128-gcm",
            Self::Aes256Cbc => "http://www.w3.org/2001/04/xmlenc#aes256-cbc",
            Self::Aes192Cbc => "http://www.w3.org/2001/04/xmlenc#aes192-cbc",
            Self::Aes128Cbc => "http://www.w3.org/2001/04/xmlenc#aes128-cbc",
        }
    }

    /// The allowance without which a partner may not use it.
    pub fn needs(self) -> Option<Allowance> {
        matches!(self.mode(), Mode::Cbc(_)).then_some(Allowance::Cbc)
    }

    /// The length of a key in bytes.
    pub fn key_len(self) -> usize {
        match self {
            Self::Aes256Gcm | Self::Aes256Cbc => 32,
            Self::Aes192Gcm | Self::Aes192Cbc => 24,
            Self::Aes128Gcm | Self::Aes128Cbc => 16,
        }
    }

    /// A fresh key.
    pub fn random_key(self) -> Zeroizing<Vec<u8>> {
        let mut key = Zeroizing::new(vec![0; self.key_len()]);
        fill_random(&mut key);
        key
    }

    /// A random initialisation vector, the ciphertext and, for GCM, the tag.
    /// `None` if the key has the wrong length.
    pub fn seal(self, key: &[u8], plaintext: &[u8]) -> Option<Vec<u8>> {
        let mut body = Vec::with_capacity(plaintext.len() + 2 * BLOCK);
        match self.mode() {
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
        match self.mode() {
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

    pub(super) fn from_uri(uri: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|cipher| cipher.uri() == uri)
    }

    fn mode(self) -> Mode {
        match self {
            Self::Aes256Gcm => Mode::Gcm(&aead::AES_256_GCM),
            Self::Aes192Gcm => Mode::Gcm(&aead::AES_192_GCM),
            Self::Aes128Gcm => Mode::Gcm(&aead::AES_128_GCM),
            Self::Aes256Cbc => Mode::Cbc(&cipher::AES_256),
            Self::Aes192Cbc => Mode::Cbc(&cipher::AES_192),
            Self::Aes128Cbc => Mode::Cbc(&cipher::AES_128),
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
