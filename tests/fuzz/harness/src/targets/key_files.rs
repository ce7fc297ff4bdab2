//! Certificate and key files, in every form that the loader reads.

use der::asn1::{Any, ObjectIdentifier};
use der::{Decode, Encode, Tag, TagNumber};
use p12_keystore::{EncryptionAlgorithm, KeyStore, KeyStoreEntry, PrivateKeyChain};
use pkcs8::PrivateKeyInfoRef;
use pkcs8::pkcs5::{pbes2, scrypt};
use tessera_keyring::{
    Bundle, Certificate, CertificateTemplate, KeySpec, Password, PrivateKey, Usage,
};
use tessera_xml::base64;

use crate::keys::{identity, weak_identity};
use crate::pair::NOW;
use crate::{Target, assert_one_line, or_refused, with_mode};

/// Certificates, requests and keys.
pub const KEY_FILES: Target = Target {
    name: "key_files",
    seeds,
    check: |input| check(input).is_some(),
    syntax: None,
};

const WITH_PASSWORD: u8 = 1;
const PASSWORD: &str = "fuzz";

fn seeds() -> Vec<Vec<u8>> {
    let (key, certificate) = identity("bank tls", KeySpec::P256);
    let (rsa, ed25519) = (weak_identity(), identity("owner", KeySpec::Ed25519));
    let template = CertificateTemplate::new("CN=a.example,O=Bäck,C=DE").unwrap();
    let template = template.usage(Usage::Tls).alt_name("a.example").unwrap();
    let template = template.alt_name("127.0.0.1").unwrap().valid_for(1, NOW);
    let pem = certificate.to_pem();
    let mut plain = vec![
        template.self_signed(&key).unwrap().der().to_vec(),
        template.request(&key).unwrap().to_pem().into(),
        format!(
            "Dear all,\r\n> {}{}",
            pem.replace('\n', "\r\n> "),
            *key.to_pem(None).unwrap()
        )
        .into(),
        format!("\u{feff}{pem}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        base64::encode(certificate.der()).into(),
        pkcs7(&certificate),
    ];
    for (key, certificate) in [&rsa, &ed25519] {
        plain.push(certificate.der().to_vec());
        plain.push(key.public_key().spki().to_vec());
        plain.push(key.to_pkcs8().unwrap().to_vec());
    }
    // What PKCS#8 wraps here is a PKCS#1 key.
    let pkcs8 = rsa.0.to_pkcs8().unwrap();
    plain.push(
        PrivateKeyInfoRef::from_der(&pkcs8)
            .unwrap()
            .private_key
            .as_bytes()
            .to_vec(),
    );
    plain.push(key.to_pkcs8().unwrap().to_vec());

    let locked = encrypted_pkcs8(&key)
        .into_iter()
        .chain(pkcs12(&key, &certificate));
    let plain = plain.into_iter().map(|file| with_mode(0, file));
    plain
        .chain(locked.map(|file| with_mode(WITH_PASSWORD, file)))
        .collect()
}

fn check(input: &[u8]) -> Option<()> {
    let (&mode, file) = input.split_first()?;
    let password = (mode & WITH_PASSWORD != 0).then(|| Password::new(PASSWORD));
    let bundle = or_refused(Bundle::parse(file, password.as_ref()))?;
    for certificate in bundle.certificates() {
        let again = Bundle::parse(certificate.to_pem().as_bytes(), None);
        assert_eq!(again.unwrap().certificate().unwrap(), certificate);
        let names = certificate.alt_names().concat();
        assert_one_line(&format!(
            "{} {} {names}",
            certificate.subject(),
            certificate.issuer()
        ));
        or_refused(certificate.verify_chain(bundle.certificates(), &[], NOW));
    }
    for request in bundle.requests() {
        assert_one_line(&format!(
            "{} {}",
            request.subject(),
            request.alt_names().concat()
        ));
        or_refused(request.verify());
    }
    for key in bundle.private_keys() {
        let (public, algorithm) = (key.public_key(), key.public_key().signature_algorithm());
        let signature = key.sign(algorithm, b"sound").unwrap();
        public.verify(algorithm, b"sound", &signature).unwrap();
    }
    or_refused(bundle.private_key());
    or_refused(bundle.public_key()).map(drop)
}

/// The cheapest key derivations, since each execution pays for one.
fn encrypted_pkcs8(key: &PrivateKey) -> [Vec<u8>; 2] {
    let (der, salt, iv) = (key.to_pkcs8().unwrap(), [1; 8], [2; 16]);
    let cheap = scrypt::Params::new(1, 1, 1).unwrap();
    let schemes = [
        pbes2::Parameters::generate_pbkdf2_sha256_aes256cbc(1, &salt, iv),
        pbes2::Parameters::generate_scrypt_aes128cbc(cheap, &salt, iv),
    ];
    schemes.map(|scheme| {
        let info = PrivateKeyInfoRef::from_der(&der).unwrap();
        info.encrypt_with_params(scheme.unwrap(), PASSWORD)
            .unwrap()
            .as_bytes()
            .to_vec()
    })
}

/// Each file also without its MAC, which would stop every mutation at the door.
fn pkcs12(key: &PrivateKey, certificate: &Certificate) -> Vec<Vec<u8>> {
    let key = p12_keystore::PrivateKey::from_der(&key.to_pkcs8().unwrap()).unwrap();
    let chain = [p12_keystore::Certificate::from_der(certificate.der()).unwrap()];
    let mut store = KeyStore::new();
    store.add_entry(
        "a",
        KeyStoreEntry::PrivateKeyChain(PrivateKeyChain::new(vec![1], key, chain)),
    );
    let ciphers = [
        EncryptionAlgorithm::PbeWithHmacSha256AndAes256,
        EncryptionAlgorithm::PbeWithShaAnd3KeyTripleDesCbc,
    ];
    let files = ciphers.into_iter().flat_map(|cipher| {
        let writer = store.writer(PASSWORD).encryption_algorithm(cipher);
        let file = writer
            .encryption_iterations(1)
            .mac_iterations(1)
            .write()
            .unwrap();
        let without_mac = Vec::<Any>::from_der(&file).unwrap()[..2]
            .to_vec()
            .to_der()
            .unwrap();
        [file, without_mac]
    });
    files.collect()
}

/// A `SignedData` that only carries a certificate (RFC 5652, section 5.1).
fn pkcs7(certificate: &Certificate) -> Vec<u8> {
    let wrap = |tag, parts: &[&[u8]]| Any::new(tag, parts.concat()).unwrap().to_der().unwrap();
    let oid = |text| ObjectIdentifier::new_unwrap(text).to_der().unwrap();
    let first = Tag::ContextSpecific {
        constructed: true,
        number: TagNumber(0),
    };
    let (version, none) = (1_u8.to_der().unwrap(), wrap(Tag::Set, &[]));
    let content = wrap(Tag::Sequence, &[&oid("1.2.840.113549.1.7.1")]);
    let certificates = wrap(first, &[certificate.der()]);
    let signed = wrap(
        Tag::Sequence,
        &[&version, &none, &content, &certificates, &none],
    );
    wrap(
        Tag::Sequence,
        &[&oid("1.2.840.113549.1.7.2"), &wrap(first, &[&signed])],
    )
}
