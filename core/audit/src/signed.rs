//! What checkpoints, exports and archives share: signatures in base64, and JSON with a version.

use std::path::Path;

use base64::prelude::*;
use serde::de::DeserializeOwned;
use tessera_keyring::{PrivateKey, PublicKey};

use crate::Error;

/// Of every format here.
pub(crate) const VERSION: u32 = 1;

pub(crate) fn sign(key: &PrivateKey, statement: &str) -> Result<String, Error> {
    let algorithm = key.public_key().signature_algorithm();
    Ok(BASE64_STANDARD.encode(key.sign_der(algorithm, statement.as_bytes())?))
}

pub(crate) fn is_signed(key: &PublicKey, statement: &str, signature: &str) -> bool {
    let verify =
        |der: Vec<u8>| key.verify_der(key.signature_algorithm(), statement.as_bytes(), &der);
    BASE64_STANDARD
        .decode(signature)
        .is_ok_and(|der| verify(der).is_ok())
}

/// Reads a file that has passed through people's hands, as [`parse`] does.
pub(crate) fn read<T: DeserializeOwned>(
    path: &Path,
    field: &str,
    wanted: &str,
) -> Result<T, Error> {
    let bytes = std::fs::read(path).map_err(|error| Error::file(path, error))?;
    let text = tessera_keyring::decode_text(&bytes).map_err(|error| Error::file(path, error))?;
    parse(&text, field, wanted).map_err(|problem| Error::file(path, problem))
}

/// Reads JSON that has its version in `field`, or tells why it is not `wanted`.
pub(crate) fn parse<T: DeserializeOwned>(
    text: &str,
    field: &str,
    wanted: &str,
) -> Result<T, String> {
    let json = serde_json::from_str::<serde_json::Value>(text).unwrap_or_default();
    match (json[field].as_u64(), serde_json::from_str(text)) {
        (Some(found), Ok(value)) if found == u64::from(VERSION) => Ok(value),
        (Some(found), _) if found > u64::from(VERSION) => Err(format!(
            "it has version {found}, and this release reads version {VERSION}; upgrade Tessera"
        )),
        _ => Err(format!("this is not {wanted}")),
    }
}
