//! XML Encryption 1.1 of one element: AES under a fresh key, which is wrapped for the recipient.
//!
//! Anyone can encrypt to a certificate, so decrypting proves nothing about the sender.

mod decrypt;
mod transport;

use tessera_keyring::{Certificate, KeyTransport};

pub use decrypt::{DecryptError, Decrypted, Encrypted, MAX_PRIVATE_KEY_OPERATIONS};
pub use tessera_keyring::Cipher;

use crate::signature::write_key_info;
use crate::{Error, Writer, base64, ns};

/// RSA-OAEP as every implementation reads it.
pub const OAEP: KeyTransport = KeyTransport::OAEP;

/// Returns an `EncryptedData` element, in exclusive canonical form, that holds `plaintext`.
pub fn encrypt(
    plaintext: &[u8],
    recipient: &Certificate,
    transport: KeyTransport,
    cipher: Cipher,
) -> Result<String, Error> {
    let (key, wrapped) = transport
        .wrap_key(recipient.public_key(), cipher.key_len())
        .map_err(|error| Error::new(error.to_string()))?;
    let ciphertext = cipher
        .seal(&key, plaintext)
        .ok_or_else(|| Error::new("AES encryption failed"))?;

    let mut xml = Writer::new();
    let element = "http://www.w3.org/2001/04/xmlenc#Element";
    xml.open(
        "xenc:EncryptedData",
        &[("xmlns:xenc", ns::XENC), ("Type", element)],
    )
    .leaf("xenc:EncryptionMethod", &[("Algorithm", cipher.uri())], "")
    .open("ds:KeyInfo", &[("xmlns:ds", ns::DSIG)])
    .open("xenc:EncryptedKey", &[]);
    transport::write(&mut xml, transport);
    write_key_info(&mut xml, recipient);
    write_cipher_data(&mut xml, &wrapped);
    xml.close().close();
    write_cipher_data(&mut xml, &ciphertext);
    xml.finish()
}

fn write_cipher_data(xml: &mut Writer, bytes: &[u8]) {
    xml.open("xenc:CipherData", &[])
        .open("xenc:CipherValue", &[])
        .raw(&base64::encode(bytes))
        .close()
        .close();
}
