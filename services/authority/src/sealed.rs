//! A secret that only one authority can read: AES-256-GCM under a wrapped key.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tessera_keyring::{Digest, Directory, Fingerprint, KeyTransport, Partner, Usage};
use tessera_threshold::Bytes;
use zeroize::Zeroizing;

use crate::Error;

const TRANSPORT: KeyTransport = KeyTransport::Oaep {
    digest: Digest::Sha256,
    mgf: Digest::Sha256,
};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sealed {
    /// The fingerprint of the reader's encryption certificate.
    to: Fingerprint,
    key: Bytes,
    ciphertext: Bytes,
}

impl Sealed {
    /// `context` is not hidden, but the secret opens only with the same.
    pub(crate) fn new(
        secret: &[u8],
        context: &[u8],
        reader: &Partner,
        now: Timestamp,
    ) -> Result<Self, Error> {
        let certificate = reader.encryption_certificate(now)?;
        let (key, wrapped) = TRANSPORT.wrap_key(certificate.public_key(), AES_256_GCM.key_len())?;
        let mut buffer = Zeroizing::new(Vec::with_capacity(secret.len() + AES_256_GCM.tag_len()));
        buffer.extend(secret);
        let sealed = cipher(&key).and_then(|cipher| {
            cipher
                .seal_in_place_append_tag(nonce(), Aad::from(context), &mut *buffer)
                .ok()
        });
        sealed.ok_or_else(|| Error::setup("encryption failed"))?;
        Ok(Self {
            to: certificate.fingerprint(),
            key: Bytes::new(wrapped),
            ciphertext: Bytes::new(buffer.as_slice()),
        })
    }

    pub(crate) fn open(&self, context: &[u8], directory: &Directory) -> Result<Bytes, Error> {
        let own = directory
            .keys(Usage::Encryption)
            .iter()
            .find(|key| key.certificate().fingerprint() == self.to);
        let own = own.ok_or_else(|| {
            Error::Setup(format!(
                "it is encrypted to certificate {}, which is not ours",
                self.to
            ))
        })?;
        let key = TRANSPORT.unwrap_key(own.private_key(), &self.key, AES_256_GCM.key_len())?;
        let mut buffer = Zeroizing::new(self.ciphertext.to_vec());
        let opened = cipher(&key).and_then(|cipher| {
            cipher
                .open_in_place(nonce(), Aad::from(context), &mut buffer)
                .ok()
        });
        opened
            .map(|secret| Bytes::new(&*secret))
            .ok_or_else(|| Error::setup("it has been changed since it was encrypted"))
    }
}

fn cipher(key: &[u8]) -> Option<LessSafeKey> {
    UnboundKey::new(&AES_256_GCM, key)
        .ok()
        .map(LessSafeKey::new)
}

/// Each key encrypts once.
fn nonce() -> Nonce {
    Nonce::assume_unique_for_key([0; 12])
}
