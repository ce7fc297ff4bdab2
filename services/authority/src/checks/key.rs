//! Possession of a registered key, which signs the very statement that is to be certified.

use tessera_keyring::{KeyKind, PrivateKey, PublicKey};
use tessera_threshold::{Bytes, Statement, transcript};

use super::{Attempt, CheckError, IdentityCheck};
use crate::Error;

pub(crate) const NAME: &str = "key";

pub(crate) struct RegisteredKey;

impl IdentityCheck for RegisteredKey {
    fn name(&self) -> &str {
        NAME
    }

    fn verify(&self, attempt: &Attempt<'_>) -> Result<bool, CheckError> {
        let key = PublicKey::from_spki(
            &Bytes::from_base64(attempt.record).ok_or("the stored key is damaged")?,
        )?;
        Ok(key
            .verify(
                key.signature_algorithm(),
                &message(attempt.authority, attempt.statement),
                attempt.proof,
            )
            .is_ok())
    }
}

pub(crate) fn record(key: &PublicKey) -> Result<String, Error> {
    match key.kind() {
        KeyKind::Ed25519 | KeyKind::P256 | KeyKind::Rsa { bits: 2048..=8192 } => {
            Ok(Bytes::new(key.spki()).to_base64().to_string())
        }
        kind => Err(Error::Setup(format!(
            "the key is {kind}; register an Ed25519, P-256 or RSA key of 2048 bits or more"
        ))),
    }
}

pub(crate) fn prove(
    key: &PrivateKey,
    authority: &str,
    statement: &Statement,
) -> Result<Bytes, Error> {
    Ok(Bytes::new(key.sign(
        key.public_key().signature_algorithm(),
        &message(authority, statement),
    )?))
}

/// No challenge is needed: replayed, the proof only gets the same certificate for the same key.
fn message(authority: &str, statement: &Statement) -> Vec<u8> {
    transcript(
        "registered key",
        &[authority.as_bytes(), statement.fingerprint().as_bytes()],
    )
}
