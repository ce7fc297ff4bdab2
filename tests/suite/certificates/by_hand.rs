//! Single operations, to settle a disagreement.

use std::fs;

use super::Desk;

#[test]
fn a_near_miss_is_explained() {
    let desk = Desk::with_sites();
    desk.write("sent.txt", "a\r\nb\r\n");
    desk.write("received.txt", "a\nb\n");
    desk.ok("export --dir bank --use signing --out signing.crt");
    desk.ok(
        "sign sent.txt --dir bank --use signing --algorithm rsa-sha1 --encoding hex --out sent.sig",
    );
    let check = |rest: &str| {
        desk.run(&format!(
            "verify-signature --signature sent.sig --cert signing.crt --json {rest}"
        ))
    };
    check("sent.txt --algorithm rsa-sha1").exits(0);
    assert_eq!(
        check("received.txt").exits(1).json()["valid_with"],
        "--algorithm rsa-sha1, if lines end in CRLF"
    );
    assert!(check("signing.crt").exits(1).json()["valid_with"].is_null());

    desk.ok("export --dir bank --use encryption --out encryption.crt");
    desk.ok("encrypt sent.txt --cert encryption.crt --digest sha256 --mgf sha1 --out sent.enc");
    desk.run("decrypt sent.enc --dir bank --use encryption")
        .exits(1)
        .says("it does with --padding oaep --digest sha256 --mgf sha1");
}

#[test]
#[ignore = "needs openssl"]
fn signatures_agree_with_openssl() {
    let desk = Desk::new();
    desk.write("message", b"\x00 any bytes \xff\n");
    desk.openssl("genrsa -out rsa1024.key 1024");
    for kind in ["rsa2048", "p256", "ed25519"] {
        desk.ok(&format!("key generate --key-type {kind} --out {kind}.key"));
    }
    let pss = "-pkeyopt rsa_padding_mode:pss -pkeyopt rsa_pss_saltlen:digest";
    let mut cases = vec![
        (
            "p256",
            "ecdsa-sha256".to_owned(),
            "-digest sha256".to_owned(),
        ),
        ("ed25519", "ed25519".to_owned(), String::new()),
    ];
    for (key, digest) in [
        ("rsa1024", "sha1"),
        ("rsa1024", "sha384"),
        ("rsa2048", "sha1"),
        ("rsa2048", "sha256"),
        ("rsa2048", "sha512"),
    ] {
        cases.push((key, format!("rsa-{digest}"), format!("-digest {digest}")));
        cases.push((
            key,
            format!("rsa-pss-{digest}"),
            format!("-digest {digest} {pss}"),
        ));
    }
    for (key, algorithm, options) in cases {
        desk.ok(&format!("sign message --key {key}.key --algorithm {algorithm} --encoding binary --out ours --force"));
        desk.openssl(&format!(
            "pkeyutl -verify -rawin -in message -inkey {key}.key -sigfile ours {options}"
        ));
        desk.openssl(&format!(
            "pkeyutl -sign -rawin -in message -inkey {key}.key -out theirs {options}"
        ));
        desk.ok(&format!(
            "verify-signature message --signature theirs --cert {key}.key --algorithm {algorithm}"
        ));
    }
}

#[test]
#[ignore = "needs openssl"]
fn encryption_agrees_with_openssl() {
    let desk = Desk::new();
    desk.write("secret", b"\x00 content key \xff");
    let oaep = |(digest, mgf)| {
        (
            format!("--digest {digest} --mgf {mgf}"),
            format!(
                "-pkeyopt rsa_padding_mode:oaep -pkeyopt rsa_oaep_md:{digest} -pkeyopt rsa_mgf1_md:{mgf}"
            ),
        )
    };
    let mut paddings = [
        ("sha1", "sha1"),
        ("sha256", "sha256"),
        ("sha256", "sha1"),
        ("sha384", "sha512"),
    ]
    .map(oaep)
    .to_vec();
    paddings.push(("--padding pkcs1".to_owned(), String::new()));
    for bits in [1024, 2048] {
        desk.openssl(&format!("genrsa -out key {bits}"));
        for (ours, theirs) in &paddings {
            desk.ok(&format!(
                "encrypt secret --cert key {ours} --encoding binary --out ours --force"
            ));
            desk.openssl(&format!(
                "pkeyutl -decrypt -in ours -inkey key -out by-them {theirs}"
            ));
            desk.openssl(&format!(
                "pkeyutl -encrypt -in secret -inkey key -out theirs {theirs}"
            ));
            desk.ok(&format!(
                "decrypt theirs --key key {ours} --out by-us --force"
            ));
            let [secret, by_them, by_us] =
                ["secret", "by-them", "by-us"].map(|name| fs::read(desk.path(name)).unwrap());
            assert_eq!([&by_them, &by_us], [&secret; 2], "{bits} {ours}");
        }
    }
}
