//! A file chooses the cost of deriving its key from the password.

use der::asn1::{Any, ObjectIdentifier};
use der::{Encode, Tag, TagNumber};
use tessera_keyring::{Bundle, Error, Password};

fn wrap(tag: Tag, parts: &[&[u8]]) -> Vec<u8> {
    Any::new(tag, parts.concat()).unwrap().to_der().unwrap()
}

fn sequence(parts: &[&[u8]]) -> Vec<u8> {
    wrap(Tag::Sequence, parts)
}

fn octets(bytes: &[u8]) -> Vec<u8> {
    wrap(Tag::OctetString, &[bytes])
}

fn named(oid: &str, content: &[u8]) -> Vec<u8> {
    sequence(&[
        &ObjectIdentifier::new_unwrap(oid).to_der().unwrap(),
        content,
    ])
}

fn with_costs(oid: &str, costs: &[u64]) -> Vec<u8> {
    let costs: Vec<u8> = costs
        .iter()
        .flat_map(|cost| cost.to_der().unwrap())
        .collect();
    named(oid, &sequence(&[&octets(&[1; 8]), &costs]))
}

fn key_under(scheme: &[u8]) -> Vec<u8> {
    sequence(&[scheme, &octets(&[3; 47])])
}

fn pbes2(derivation: &[u8]) -> Vec<u8> {
    let aes = named("2.16.840.1.101.3.4.1.42", &octets(&[2; 16]));
    key_under(&named(
        "1.2.840.113549.1.5.13",
        &sequence(&[derivation, &aes]),
    ))
}

fn scrypt(costs: [u64; 3]) -> Vec<u8> {
    pbes2(&with_costs("1.3.6.1.4.1.11591.4.11", &costs))
}

fn pbkdf2(rounds: u64) -> Vec<u8> {
    pbes2(&with_costs("1.2.840.113549.1.5.12", &[rounds]))
}

fn triple_des(rounds: u64) -> Vec<u8> {
    key_under(&with_costs("1.2.840.113549.1.12.1.3", &[rounds]))
}

fn open(file: &[u8]) -> Error {
    Bundle::parse(file, Some(&Password::new("secret"))).unwrap_err()
}

#[test]
fn an_absurd_cost_is_refused_before_it_is_paid() {
    for file in [
        scrypt([0, 1, 1]),
        scrypt([1 << 40, 1, 1]),
        scrypt([1 << 63, 8, 1]),
        scrypt([1 << 14, 60_000, 1]),
        scrypt([1 << 14, 8, 60_000]),
        pbkdf2(u32::MAX.into()),
        triple_des(2_000_000_000),
    ] {
        let error = open(&file).to_string();
        assert!(error.contains("cost of deriving"), "{error}");
    }
}

#[test]
fn an_ordinary_cost_is_paid() {
    for file in [scrypt([1 << 10, 8, 1]), pbkdf2(2048), triple_des(2048)] {
        assert!(matches!(open(&file), Error::WrongPassword));
    }
}

#[test]
fn a_pkcs12_file_with_a_cost_of_zero_is_refused() {
    let first = Tag::ContextSpecific {
        constructed: true,
        number: TagNumber(0),
    };
    let data = |part: &[u8]| {
        named(
            "1.2.840.113549.1.7.1",
            &wrap(first, &[&octets(&sequence(&[part]))]),
        )
    };
    let bag = named(
        "1.2.840.113549.1.12.10.1.2",
        &wrap(first, &[&scrypt([0, 1, 1])]),
    );
    let file = sequence(&[&3_u8.to_der().unwrap(), &data(&data(&bag))]);
    let error = Bundle::parse(&file, None).unwrap_err().to_string();
    assert!(error.contains("PKCS#12 file is damaged"), "{error}");
}
