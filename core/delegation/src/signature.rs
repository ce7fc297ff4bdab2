//! The one place where delegation signs and verifies.

use tessera_keyring::{KeyKind, PrivateKey, PublicKey};

use crate::{Error, Principal, Sexp};

/// The same keys sign tokens, which are XML or a query string and so never hold a NUL byte. After
/// this prefix, the first word of the expression tells grants, lists and revalidations apart.
pub(crate) const DOMAIN: &[u8] = b"tessera delegation 1\0";

pub(crate) fn message(body: &Sexp) -> Vec<u8> {
    let mut message = Vec::with_capacity(512);
    message.extend_from_slice(DOMAIN);
    body.write_canonical(&mut message);
    message
}

/// The algorithm follows from the key, so a message has no say in it.
pub(crate) fn sign(key: &PrivateKey, message: &[u8]) -> Result<Vec<u8>, Error> {
    let public = key.public_key();
    check_fit(public).map_err(|problem| Error::UnfitKey {
        what: "this".into(),
        problem,
    })?;
    key.sign(public.signature_algorithm(), message)
        .map_err(|error| Error::Signing(Box::new(error)))
}

pub(crate) fn verify(
    issuer: &Principal,
    message: &[u8],
    signature: &[u8],
    what: impl Fn() -> String,
) -> Result<(), Error> {
    let spki = issuer.signer().ok_or_else(|| Error::NotSigner {
        issuer: issuer.clone(),
    })?;
    let unfit = |problem| Error::UnfitKey {
        what: what(),
        problem,
    };
    let key = PublicKey::from_spki(spki).map_err(|error| unfit(error.to_string()))?;
    check_fit(&key).map_err(unfit)?;
    key.verify(key.signature_algorithm(), message, signature)
        .map_err(|_| Error::BadSignature { what: what() })
}

fn check_fit(key: &PublicKey) -> Result<(), String> {
    match key.kind() {
        KeyKind::Ed25519 | KeyKind::P256 | KeyKind::Rsa { bits: 2048..=8192 } => Ok(()),
        kind => Err(format!(
            "it is {kind}, and delegation takes Ed25519, P-256, or RSA of 2048 to 8192 bits"
        )),
    }
}
