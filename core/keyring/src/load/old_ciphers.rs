//! Old ways of protecting a key with a password. They are read, and never written.

use cbc::cipher::block_padding::Pkcs7;
use cbc::cipher::{BlockModeDecrypt, KeyIvInit};
use der::asn1::OctetStringRef;
use der::oid::ObjectIdentifier as Oid;
use der::{Decode, Sequence};
use md5::{Digest, Md5};
use pkcs12::kdf::{Pkcs12KeyType, derive_key_utf8};
use pkcs12::pbe_params::Pkcs12PbeParams;
use x509_cert::spki::AlgorithmIdentifierRef;
use zeroize::Zeroizing;

use crate::{Error, Password, printable};

const PBE_SHA1_3DES: Oid = Oid::new_unwrap("1.2.840.113549.1.12.1.3");

type Plaintext = Zeroizing<Vec<u8>>;
type Decrypt = fn(&[u8], &[u8], &[u8]) -> Result<Plaintext, Error>;

#[derive(Sequence)]
struct EncryptedKey<'a> {
    algorithm: AlgorithmIdentifierRef<'a>,
    data: &'a OctetStringRef,
}

/// OpenSSL's "traditional" PEM encryption, given the `DEK-Info` header.
pub(super) fn decrypt_traditional(
    dek_info: &str,
    data: &[u8],
    password: &Password,
) -> Result<Plaintext, Error> {
    let (cipher, iv) = dek_info.split_once(',').unwrap_or((dek_info, ""));
    let (key_len, decrypt): (_, Decrypt) = match cipher {
        "AES-128-CBC" => (16, decrypt::<cbc::Decryptor<aes::Aes128>>),
        "AES-192-CBC" => (24, decrypt::<cbc::Decryptor<aes::Aes192>>),
        "AES-256-CBC" => (32, decrypt::<cbc::Decryptor<aes::Aes256>>),
        "DES-EDE3-CBC" => (24, decrypt::<cbc::Decryptor<des::TdesEde3>>),
        other => return Err(unsupported(&printable(other))),
    };
    let iv = hex::decode(iv).unwrap_or_default();
    let salt = iv
        .get(..8)
        .ok_or_else(|| Error::malformed("PEM text", "DEK-Info has no initialisation vector"))?;
    // EVP_BytesToKey with MD5 and one round: each block hashes the one before, the password and the salt.
    let mut key = Zeroizing::new(Vec::with_capacity(32));
    for _ in 0..2 {
        let block = Md5::new()
            .chain_update(&*key)
            .chain_update(password.expose())
            .chain_update(salt)
            .finalize();
        key.extend_from_slice(&block);
    }
    decrypt(&key[..key_len], &iv, data)
}

/// PKCS#8 under `pbeWithSHAAnd3-KeyTripleDES-CBC` (RFC 7292, appendix C), as Java long wrote it.
pub(super) fn decrypt_pkcs8(der: &[u8], password: &Password) -> Result<Plaintext, Error> {
    let encrypted = EncryptedKey::from_der(der)?;
    let Some(parameters) = encrypted
        .algorithm
        .parameters
        .filter(|_| encrypted.algorithm.oid == PBE_SHA1_3DES)
    else {
        return Err(unsupported(&format!(
            "a variant of scheme {}",
            encrypted.algorithm.oid
        )));
    };
    let parameters: Pkcs12PbeParams = parameters.decode_as()?;
    super::cost::check_rounds(parameters.iterations.try_into().unwrap_or(0))?;
    let derive = |kind, len| {
        derive_key_utf8::<sha1::Sha1>(
            password.expose(),
            parameters.salt.as_bytes(),
            kind,
            parameters.iterations,
            len,
        )
        .map(Zeroizing::new)
    };
    let (key, iv) = (
        derive(Pkcs12KeyType::EncryptionKey, 24)?,
        derive(Pkcs12KeyType::Iv, 8)?,
    );
    decrypt::<cbc::Decryptor<des::TdesEde3>>(&key, &iv, encrypted.data.as_bytes())
}

fn decrypt<Mode: KeyIvInit + BlockModeDecrypt>(
    key: &[u8],
    iv: &[u8],
    data: &[u8],
) -> Result<Plaintext, Error> {
    let mode = Mode::new_from_slices(key, iv).map_err(|_| {
        Error::malformed(
            "encrypted key",
            "its initialisation vector has the wrong length",
        )
    })?;
    let mut buffer = Zeroizing::new(data.to_vec());
    let length = mode
        .decrypt_padded::<Pkcs7>(&mut buffer)
        .map_err(|_| Error::WrongPassword)?
        .len();
    buffer.truncate(length);
    Ok(buffer)
}

fn unsupported(cipher: &str) -> Error {
    Error::Unsupported(format!(
        "the key is encrypted with {cipher}, which is not supported; convert it with `openssl pkcs8 -topk8 -v2 aes-256-cbc`"
    ))
}
