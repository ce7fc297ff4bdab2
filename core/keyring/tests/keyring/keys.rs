use jiff::Timestamp;
use tessera_keyring::testing::{certificate, key, rsa1024};
use tessera_keyring::{
    Allowance, BadSignature, Bundle, CertificateTemplate, Digest, Error, KeyKind, KeySpec,
    KeyTransport, Password, PrivateKey, SignatureAlgorithm, Usage,
};

fn every_kind(label: &str) -> [PrivateKey; 4] {
    [
        rsa1024(label),
        key(label, KeySpec::Rsa2048),
        key(label, KeySpec::P256),
        key(label, KeySpec::Ed25519),
    ]
}

#[test]
fn a_signature_verifies_only_with_its_own_key_message_and_algorithm() {
    for (key, other, expected) in every_kind("one")
        .into_iter()
        .zip(every_kind("two"))
        .zip([7, 8, 1, 1])
        .map(|((a, b), n)| (a, b, n))
    {
        let signed: Vec<_> = SignatureAlgorithm::all()
            .filter_map(|algorithm| Some((algorithm, key.sign(algorithm, b"message").ok()?)))
            .collect();
        assert_eq!(signed.len(), expected, "{key:?}");
        for (algorithm, signature) in signed {
            let accepted: Vec<_> = SignatureAlgorithm::all()
                .filter(|tried| {
                    key.public_key()
                        .verify(*tried, b"message", &signature)
                        .is_ok()
                })
                .collect();
            assert_eq!(accepted, [algorithm]);
            assert_eq!(
                key.public_key().verify(algorithm, b"massage", &signature),
                Err(BadSignature)
            );
            assert_eq!(
                key.public_key().verify(algorithm, b"message", &[]),
                Err(BadSignature)
            );
            assert_eq!(
                other.public_key().verify(algorithm, b"message", &signature),
                Err(BadSignature)
            );
        }
    }
}

#[test]
fn ecdsa_has_a_fixed_and_an_asn1_form() {
    let key = key("one", KeySpec::P256);
    let algorithm = key.public_key().signature_algorithm();
    assert_eq!(key.sign(algorithm, b"m").unwrap().len(), 64);
    let der = key.sign_der(algorithm, b"m").unwrap();
    assert_eq!(key.public_key().verify_der(algorithm, b"m", &der), Ok(()));
    assert_eq!(
        key.public_key().verify(algorithm, b"m", &der),
        Err(BadSignature)
    );
}

#[test]
fn oaep_opens_only_with_the_same_digest_and_mask() {
    let paddings: Vec<_> = [Digest::Sha1, Digest::Sha256]
        .into_iter()
        .flat_map(|digest| {
            [Digest::Sha1, Digest::Sha256].map(|mgf| KeyTransport::Oaep { digest, mgf })
        })
        .collect();
    for key in [rsa1024("one"), key("one", KeySpec::Rsa2048)] {
        for used in &paddings {
            let ciphertext = key.public_key().encrypt(*used, b"content key").unwrap();
            for tried in &paddings {
                match key.decrypt(*tried, &ciphertext) {
                    Ok(plaintext) => {
                        assert_eq!((tried, &plaintext[..]), (used, &b"content key"[..]))
                    }
                    Err(error) => assert!(tried != used && matches!(error, Error::Undecryptable)),
                }
            }
        }
    }
}

#[test]
fn bad_pkcs1_padding_is_not_reported() {
    let key = rsa1024("one");
    let mut ciphertext = key
        .public_key()
        .encrypt(KeyTransport::Pkcs1v15, &[7; 117])
        .unwrap();
    assert_eq!(
        **key.decrypt(KeyTransport::Pkcs1v15, &ciphertext).unwrap(),
        [7; 117]
    );
    ciphertext[100] ^= 1;
    let made_up = key.decrypt(KeyTransport::Pkcs1v15, &ciphertext).unwrap();
    assert_ne!(**made_up, [7; 117]);
    assert_eq!(
        made_up,
        key.decrypt(KeyTransport::Pkcs1v15, &ciphertext).unwrap()
    );
    assert!(matches!(
        key.public_key().encrypt(KeyTransport::Pkcs1v15, &[7; 118]),
        Err(Error::TooLong {
            length: 118,
            limit: 117
        })
    ));
}

#[test]
fn short_rsa_keys_need_an_allowance() {
    let needs = every_kind("one").map(|key| (key.public_key().kind(), key.public_key().needs()));
    assert_eq!(
        needs[0],
        (KeyKind::Rsa { bits: 1024 }, Some(Allowance::Rsa1024))
    );
    assert_eq!(needs[1], (KeyKind::Rsa { bits: 2048 }, None));
}

#[test]
fn debug_output_holds_no_secret() {
    let key = key("one", KeySpec::Ed25519);
    assert_eq!(
        format!("{key:?}"),
        format!("PrivateKey {{ public: {:?}, .. }}", key.public_key())
    );
    assert_eq!(format!("{:?}", Password::new("hunter2")), "Password(..)");
}

#[test]
fn certificates_and_requests_say_what_the_template_says() {
    for key in every_kind("one") {
        let template = CertificateTemplate::new("/C=US/O=Bäck, Söhne & Co/CN=sso.bank.example")
            .unwrap()
            .usage(Usage::Tls);
        let template = ["bank.example", "IP:::1", "pki@bank.example"]
            .into_iter()
            .try_fold(template, |template, name| template.alt_name(name))
            .unwrap();
        let names = ["DNS:bank.example", "IP:::1", "email:pki@bank.example"];
        let request = template.request(&key).unwrap();
        assert_eq!(
            (request.verify(), request.alt_names()),
            (Ok(()), &names.map(String::from)[..])
        );

        let now: Timestamp = "2049-06-01T00:00:00Z".parse().unwrap();
        let made = template.valid_for(365, now).self_signed(&key).unwrap();
        assert_eq!(
            made.subject(),
            "CN=sso.bank.example, O=Bäck\\, Söhne & Co, C=US"
        );
        assert_eq!(
            (made.not_before().to_string(), made.not_after().to_string()),
            ("2049-05-31T00:00:00Z".into(), "2050-06-01T00:00:00Z".into())
        );
        assert_eq!(made.alt_names(), names);
        assert!(made.is_signed_by(&made) && !made.is_authority());
        assert_eq!(
            CertificateTemplate::new(made.subject())
                .unwrap()
                .request(&key)
                .unwrap()
                .subject(),
            made.subject()
        );
    }
}

#[test]
fn a_name_cannot_repaint_the_terminal() {
    assert_eq!(
        certificate("bank\x1b[2K\rx", &key("one", KeySpec::P256)).subject(),
        "CN=bank\\u{1b}[2K\\rx"
    );
}

#[test]
fn protected_keys_open_only_with_their_password() {
    let key = key("one", KeySpec::P256);
    let (right, wrong) = (Password::new("pässword"), Password::new("password"));
    let chain = [certificate("one", &key)];
    let files = [
        key.to_pem(Some(&right)).unwrap().as_bytes().to_vec(),
        key.to_pkcs12("one", &chain, &right, false).unwrap(),
        key.to_pkcs12("one", &chain, &right, true).unwrap(),
    ];
    for file in files {
        assert!(matches!(
            Bundle::parse(&file, None).unwrap().private_key(),
            Err(Error::PasswordNeeded)
        ));
        assert!(matches!(
            Bundle::parse(&file, Some(&wrong)),
            Err(Error::WrongPassword)
        ));
        assert_eq!(
            Bundle::parse(&file, Some(&right))
                .unwrap()
                .private_key()
                .unwrap()
                .public_key(),
            key.public_key()
        );
    }
}
