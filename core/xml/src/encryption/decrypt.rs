//! Opening an `EncryptedData` element.

use tessera_keyring::{Allowances, Certificate, Fingerprint, KeyTransport, PrivateKey};

use super::{Cipher, transport};
use crate::element::in_scope;
use crate::signature::named;
use crate::{Document, Element, Error, ns};

/// The most private-key operations that one element can cause.
pub const MAX_PRIVATE_KEY_OPERATIONS: usize = 4;
const MAX_WRAPPED_KEYS: usize = 8;

/// Encrypted content whose algorithms are known, and on which no key has been used yet.
#[derive(Debug)]
pub struct Encrypted<'d> {
    element: Element<'d>,
    cipher: Cipher,
    ciphertext: Vec<u8>,
    keys: Vec<WrappedKey>,
}

#[derive(Debug)]
struct WrappedKey {
    transport: KeyTransport,
    value: Vec<u8>,
    /// The certificate that the sender says it used. It only orders the attempts.
    recipient: Option<Fingerprint>,
}

/// A decrypted element.
#[derive(Debug)]
#[non_exhaustive]
pub struct Decrypted<'k> {
    /// The plaintext.
    pub document: Document,
    /// The certificate of the key that opened it.
    pub certificate: &'k Certificate,
}

/// Why content could not be decrypted.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DecryptError {
    /// The wrong key, or damaged ciphertext. The two are not told apart.
    #[error("none of our keys decrypts it")]
    Undecryptable,
    /// The ciphertext is intact, but does not hold one well-formed element.
    #[error("after decryption, {0}")]
    Malformed(Error),
    /// A key could not be used, as when its hardware module is down.
    #[error(transparent)]
    KeyUnavailable(tessera_keyring::Error),
}

impl<'d> Encrypted<'d> {
    /// Reads an `EncryptedData` element, with its `EncryptedKey` inside it or beside it.
    ///
    /// `RetrievalMethod` and `CipherReference` are never followed.
    pub fn read(element: Element<'d>) -> Result<Self, Error> {
        if !element.is(ns::XENC, "EncryptedData") {
            return Err(element.invalid("EncryptedData was expected"));
        }
        let holders = element
            .optional_child(ns::DSIG, "KeyInfo")?
            .into_iter()
            .chain(element.ancestors().nth(1));
        let mut keys = holders
            .flat_map(|holder| holder.children_named(ns::XENC, "EncryptedKey"))
            .take(MAX_WRAPPED_KEYS + 1)
            .map(WrappedKey::read)
            .collect::<Result<Vec<_>, _>>()?;
        if !(1..=MAX_WRAPPED_KEYS).contains(&keys.len()) {
            return Err(element.invalid(format!(
                "it needs from 1 to {MAX_WRAPPED_KEYS} EncryptedKey elements"
            )));
        }
        // One kind of padding per element, so that the caller can choose keys by it.
        if keys
            .iter()
            .any(|key| key.transport != KeyTransport::Pkcs1v15)
        {
            keys.retain(|key| key.transport != KeyTransport::Pkcs1v15);
        }
        Ok(Self {
            element,
            cipher: named(element.child(ns::XENC, "EncryptionMethod")?, |uri| {
                Cipher::ALL.iter().copied().find(|it| it.uri() == uri)
            })?,
            ciphertext: cipher_value(element)?,
            keys,
        })
    }

    /// The certificates to which the sender says it encrypted.
    pub fn recipients(&self) -> impl Iterator<Item = Fingerprint> {
        self.keys.iter().filter_map(|key| key.recipient)
    }

    /// The allowances that its algorithms need. Check them before [`Self::decrypt`].
    pub fn needs(&self) -> Allowances {
        let transports = self.keys.iter().filter_map(|key| key.transport.needs());
        transports.chain(self.cipher.needs()).collect()
    }

    /// Tries our keys, at most [`MAX_PRIVATE_KEY_OPERATIONS`] times, and parses the plaintext.
    pub fn decrypt<'k>(
        &self,
        ours: impl IntoIterator<Item = (&'k Certificate, &'k PrivateKey)>,
    ) -> Result<Decrypted<'k>, DecryptError> {
        let mut outcome = DecryptError::Undecryptable;
        for (wrapped, certificate, private_key) in self.attempts(ours) {
            let key = match wrapped.transport.unwrap_key(
                private_key,
                &wrapped.value,
                self.cipher.key_len(),
            ) {
                Ok(key) => key,
                Err(tessera_keyring::Error::Undecryptable) => continue,
                Err(error) => {
                    outcome = DecryptError::KeyUnavailable(error);
                    continue;
                }
            };
            let Some(plaintext) = self.cipher.open(&key, &self.ciphertext) else {
                continue;
            };
            match Document::parse_in_context(
                &plaintext,
                &in_scope(self.element.ancestors().skip(1)),
            ) {
                Ok(document) => {
                    return Ok(Decrypted {
                        document,
                        certificate,
                    });
                }
                // With CBC, a parse error would describe plaintext to whoever altered the ciphertext.
                Err(_) if self.cipher.needs().is_some() => {}
                Err(error) => return Err(DecryptError::Malformed(error)),
            }
        }
        Err(outcome)
    }

    fn attempts<'k>(
        &self,
        ours: impl IntoIterator<Item = (&'k Certificate, &'k PrivateKey)>,
    ) -> Vec<(&WrappedKey, &'k Certificate, &'k PrivateKey)> {
        let mut attempts: Vec<_> = ours
            .into_iter()
            .flat_map(|(certificate, key)| {
                self.keys
                    .iter()
                    .map(move |wrapped| (wrapped, certificate, key))
            })
            .filter(|(wrapped, _, key)| {
                wrapped.transport.wrapped_len(key.public_key()) == Some(wrapped.value.len())
            })
            .collect();
        attempts.sort_by_key(|(wrapped, certificate, _)| {
            wrapped.recipient != Some(certificate.fingerprint())
        });
        attempts.truncate(MAX_PRIVATE_KEY_OPERATIONS);
        attempts
    }
}

impl WrappedKey {
    fn read(element: Element<'_>) -> Result<Self, Error> {
        let certificate = element
            .descendants()
            .find(|inner| inner.is(ns::DSIG, "X509Certificate"));
        Ok(Self {
            transport: transport::read(element.child(ns::XENC, "EncryptionMethod")?)?,
            value: cipher_value(element)?,
            recipient: certificate
                .and_then(|text| text.base64().ok())
                .map(|der| Fingerprint::of(&der)),
        })
    }
}

fn cipher_value(parent: Element<'_>) -> Result<Vec<u8>, Error> {
    parent
        .child(ns::XENC, "CipherData")?
        .child(ns::XENC, "CipherValue")?
        .base64()
}
