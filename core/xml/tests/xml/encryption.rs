use tessera_keyring::{Certificate, Digest, KeySpec, KeyTransport, PrivateKey};
use tessera_xml::encryption::{
    Cipher, DecryptError, Encrypted, MAX_PRIVATE_KEY_OPERATIONS, OAEP, encrypt,
};
use tessera_xml::{Document, ns};

use crate::{identity, parse};

fn recipient() -> (Certificate, PrivateKey) {
    identity("Rsa2048", KeySpec::Rsa2048)
}

fn sealed(plaintext: &str, transport: KeyTransport, cipher: Cipher) -> String {
    encrypt(plaintext.as_bytes(), &recipient().0, transport, cipher).unwrap()
}

fn open(xml: &str) -> Result<Document, DecryptError> {
    let (document, (certificate, key)) = (parse(xml), recipient());
    let data = document
        .root()
        .descendants()
        .find(|e| e.is(ns::XENC, "EncryptedData"))
        .unwrap();
    Ok(Encrypted::read(data)
        .unwrap()
        .decrypt([(&certificate, &key)])?
        .document)
}

fn encrypted_key(xml: &str) -> &str {
    let end = "</xenc:EncryptedKey>";
    &xml[xml.find("<xenc:EncryptedKey").unwrap()..xml.find(end).unwrap() + end.len()]
}

#[test]
fn every_cipher_and_transport_round_trips_in_canonical_form() {
    let oaep = |digest, mgf| KeyTransport::Oaep { digest, mgf };
    let (sha1, sha256) = (Digest::Sha1, Digest::Sha256);
    let transports = [
        OAEP,
        oaep(sha256, sha1),
        oaep(sha1, sha256),
        oaep(sha256, sha256),
        oaep(Digest::Sha512, sha256),
        KeyTransport::Pkcs1v15,
    ];
    for (&cipher, transport) in Cipher::ALL.iter().zip(transports) {
        let xml = sealed("<a>secret</a>", transport, cipher);
        assert_eq!(parse(&xml).root().canonical().unwrap(), xml);
        assert_eq!(open(&xml).unwrap().root().text().unwrap(), "secret");
    }
}

#[test]
fn the_key_may_stand_beside_the_data_and_prefixes_come_from_outside() {
    let xml = sealed("<?xml version='1.0'?>\n<p:a/>", OAEP, Cipher::Aes128Gcm);
    let key = encrypted_key(&xml);
    let data = xml.replace(key, "<ds:RetrievalMethod URI='https://bank.example/key'/>");
    let outer = format!(
        "<r xmlns:p='urn:p' xmlns:xenc='{}' xmlns:ds='{}'>{data}{key}</r>",
        ns::XENC,
        ns::DSIG
    );
    assert!(open(&outer).unwrap().root().is("urn:p", "a"));
}

#[test]
fn the_plaintext_is_one_element_with_no_doctype() {
    for plaintext in [
        "<a/><b/>",
        "text<a/>",
        "",
        "<!DOCTYPE a><a/>",
        "<a/></context><context>",
    ] {
        let xml = sealed(plaintext, OAEP, Cipher::Aes256Gcm);
        for outer in [format!("<r xmlns:p='urn:p'>{xml}</r>"), xml] {
            assert!(
                matches!(open(&outer), Err(DecryptError::Malformed(_))),
                "{plaintext}"
            );
        }
    }
}

#[test]
fn with_cbc_a_parse_error_is_not_told_from_a_wrong_key() {
    assert!(matches!(
        open(&sealed("<a", OAEP, Cipher::Aes128Cbc)),
        Err(DecryptError::Undecryptable)
    ));
}

#[test]
fn ciphertext_is_never_fetched() {
    let xml = sealed("<a/>", OAEP, Cipher::Aes256Gcm).replace("CipherValue", "CipherReference");
    assert!(
        Encrypted::read(parse(&xml).root())
            .unwrap_err()
            .problem
            .contains("CipherValue")
    );
}

#[test]
fn private_key_operations_are_capped() {
    let (xml, other) = (
        sealed("<a/>", OAEP, Cipher::Aes256Gcm),
        sealed("<a/>", OAEP, Cipher::Aes256Gcm),
    );
    let after_decoys = |count| {
        xml.replace(
            encrypted_key(&xml),
            &(encrypted_key(&other).repeat(count) + encrypted_key(&xml)),
        )
    };
    assert!(open(&after_decoys(MAX_PRIVATE_KEY_OPERATIONS - 1)).is_ok());
    assert!(matches!(
        open(&after_decoys(MAX_PRIVATE_KEY_OPERATIONS)),
        Err(DecryptError::Undecryptable)
    ));
    assert!(Encrypted::read(parse(&after_decoys(50)).root()).is_err());
}
