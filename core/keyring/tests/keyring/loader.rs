use tessera_keyring::testing::{certificate, key};
use tessera_keyring::{Bundle, Certificate, CertificateTemplate, KeySpec};

fn sample() -> Certificate {
    certificate("CN=bank.example", &key("one", KeySpec::Rsa2048))
}

fn complaint(bytes: &[u8]) -> String {
    Bundle::parse(bytes, None)
        .and_then(|bundle| bundle.certificate().cloned())
        .unwrap_err()
        .to_string()
}

#[test]
fn a_certificate_is_read_however_it_arrives() {
    let certificate = sample();
    let pem = certificate.to_pem();
    let prefixed = |prefix: &str| {
        pem.lines()
            .map(|line| format!("{prefix}{line}\r\n"))
            .collect::<String>()
    };
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let forms: [(&str, Vec<u8>); 21] = [
        ("PEM", pem.clone().into()),
        (
            "CRLF and a byte-order mark",
            format!("\u{feff}{}", prefixed("")).into(),
        ),
        ("CR", pem.replace('\n', "\r").into()),
        (
            "UTF-16LE",
            utf16(&format!("\u{feff}{pem}"), u16::to_le_bytes),
        ),
        (
            "UTF-16BE",
            utf16(&format!("\u{feff}{pem}"), u16::to_be_bytes),
        ),
        ("indented", prefixed("\t\u{a0} ").into()),
        ("quoted twice", prefixed("> > ").into()),
        (
            "in a Latin-1 e-mail",
            [
                b"Gr\xfc\xdfe\n-----Original Message-----\n- BEGIN here\n",
                pem.as_bytes(),
                b"-- \nPKI",
            ]
            .concat(),
        ),
        (
            "after text that starts with 0",
            format!("0 s:CN=bank\n{pem}").into(),
        ),
        (
            "between instructions that name its first and last line",
            format!(
                "Copy from -----BEGIN CERTIFICATE----- to -----END CERTIFICATE-----:\n{pem}\
                 Keep the -----BEGIN CERTIFICATE----- line."
            )
            .into(),
        ),
        ("in an HTML e-mail", pem.replace('\n', "<br>\n").into()),
        ("on one line", pem.replace('\n', " ").into()),
        (
            "in JSON",
            format!("{{\"cert\": {:?}}}", pem)
                .replace('/', "\\/")
                .into(),
        ),
        (
            "quoted-printable",
            pem.replace('=', "=3D").replace('\n', "=0A=\r\n").into(),
        ),
        (
            "with a word processor's dashes",
            pem.replace("-----", "\u{2014}\u{2013}").into(),
        ),
        (
            "under an old label",
            pem.replace("CERTIFICATE", "X509 CERTIFICATE").into(),
        ),
        ("twice, run together", pem.trim().repeat(2).into()),
        ("DER", certificate.der().into()),
        ("DER and a line end", [certificate.der(), b"\r\n"].concat()),
        ("bare base64", certificate.base64().into()),
        (
            "bare base64, wrapped, in UTF-16",
            utf16(
                &pem.lines()
                    .filter(|line| !line.contains('-'))
                    .collect::<Vec<_>>()
                    .join("\r\n"),
                u16::to_le_bytes,
            ),
        ),
    ];
    for (form, bytes) in forms {
        let bundle = Bundle::parse(&bytes, None).unwrap_or_else(|error| panic!("{form}: {error}"));
        assert_eq!(
            bundle.certificates(),
            std::slice::from_ref(&certificate),
            "{form}"
        );
    }
    let unmarked = Bundle::parse(&utf16(&pem, u16::to_be_bytes), None).unwrap();
    let refusal = unmarked.certificate().unwrap_err().to_string();
    assert!(refusal.contains("without a byte-order mark"), "{refusal}");
}

#[test]
fn short_keys_are_read_as_der() {
    for spec in [KeySpec::Ed25519, KeySpec::P256] {
        let key = key("one", spec);
        for der in [&key.to_pkcs8().unwrap()[..], key.public_key().spki()] {
            assert_eq!(
                Bundle::parse(der, None).unwrap().public_key().unwrap(),
                key.public_key()
            );
        }
    }
}

#[test]
fn the_wrong_kind_of_file_is_named() {
    let key = key("one", KeySpec::P256);
    let request = CertificateTemplate::new("bank")
        .unwrap()
        .request(&key)
        .unwrap();
    let cases = [
        (key.to_pem(None).unwrap().to_string(), "a private key"),
        (request.to_pem(), "a certificate request"),
        (
            request.to_pem().replace(" REQUEST", ""),
            "a certificate request",
        ),
        (key.public_key().to_pem(), "a public key"),
        (" \r\n".to_owned(), "an empty file"),
        ("<html>Sign in</html>".to_owned(), "an XML or HTML document"),
        (
            "Please find it attached".to_owned(),
            "text with no certificate or key in it",
        ),
    ];
    for (content, found) in cases {
        assert_eq!(
            complaint(content.as_bytes()),
            format!("found {found}, but wanted a certificate")
        );
    }
}

#[test]
fn unrelated_certificates_are_ambiguous() {
    let message = complaint((sample().to_pem() + &sample().to_pem()).as_bytes());
    assert!(
        message.contains("2 certificates that do not form one chain"),
        "{message}"
    );
}

#[test]
fn damage_is_reported_and_not_skipped() {
    let pem = sample().to_pem();
    assert!(complaint(format!("{}{pem}", &pem[..300]).as_bytes()).contains("no matching END"));
    let without_a_line: Vec<_> = pem
        .lines()
        .enumerate()
        .filter(|(index, _)| *index != 3)
        .map(|(_, line)| line)
        .collect();
    assert!(complaint(without_a_line.join("\n").as_bytes()).contains("part of it is missing"));
    assert!(complaint(&vec![b' '; 9 << 20]).contains("too large"));
}

#[test]
fn no_damaged_file_panics_or_passes_for_the_original() {
    let key = key("one", KeySpec::P256);
    let certificate = certificate("bank", &key);
    for original in [certificate.der(), &key.to_pkcs8().unwrap()] {
        for index in 0..original.len() {
            assert!(
                Bundle::parse(&original[..index], None)
                    .map_or(true, |bundle| bundle.public_key().is_err())
            );
            for flip in [0x01, 0x80, 0xff] {
                let mut damaged = original.to_vec();
                damaged[index] ^= flip;
                assert!(
                    Bundle::parse(&damaged, None)
                        .map_or(true, |bundle| !bundle.certificates().contains(&certificate))
                );
            }
        }
    }
}

#[test]
fn a_block_that_was_cut_off_is_not_passed_over() {
    let pem = sample().to_pem();
    for length in [40, 200] {
        let text = format!("{}\n{pem}", &pem[..length]);
        assert!(complaint(text.as_bytes()).contains("cut off"), "{length}");
    }
}
