//! OpenSSL reads what we write, and we read what it writes.

use tessera_keyring::Usage;

use super::Desk;

const EC: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256";

impl Desk {
    fn openssl_fingerprint(&self, file: &str) -> String {
        let printed = self.openssl(&format!("x509 -in {file} -noout -fingerprint -sha256"));
        printed
            .trim()
            .rsplit('=')
            .next()
            .unwrap()
            .replace(':', "")
            .to_lowercase()
    }

    /// Makes `root` and, under it, `ca`.
    fn make_authority(&self) {
        self.openssl(
            "req -x509 -newkey rsa:2048 -nodes -keyout root.key -subj /CN=root -out root.crt",
        );
        self.write("ca.ext", "basicConstraints=critical,CA:TRUE,pathlen:0");
        self.openssl(&format!(
            "req {EC} -nodes -keyout ca.key -subj /CN=ca -out ca.csr"
        ));
        self.certify("ca", "root", "-extfile ca.ext -sigopt rsa_padding_mode:pss");
    }

    fn certify(&self, name: &str, issuer: &str, options: &str) {
        self.openssl(&format!("x509 -req -in {name}.csr -CA {issuer}.crt -CAkey {issuer}.key -set_serial 7 -out {name}.crt {options}"));
    }

    fn join(&self, name: &str, parts: &[&str]) {
        self.write(
            name,
            parts.iter().map(|part| self.read(part)).collect::<String>(),
        );
    }
}

#[test]
#[ignore = "needs openssl"]
fn openssl_verifies_our_keys_requests_and_certificates() {
    let desk = Desk::new();
    for kind in ["rsa2048", "rsa4096", "p256", "ed25519"] {
        desk.ok(&format!("key generate --key-type {kind} --out key --force"));
        assert!(desk.openssl("pkey -in key -check -noout").contains("valid"));
        let content = "--key key --subject /C=DE/O=Bäck/CN=sso.bank.example --san sso.bank.example,192.0.2.7 --purpose tls --force";
        desk.ok(&format!("request {content} --out csr"));
        // `req -verify` reports a bad signature without failing, and `x509 -req` fails.
        desk.openssl("x509 -req -in csr -key key");
        assert!(
            desk.openssl("req -in csr -noout -text")
                .contains("DNS:sso.bank.example, IP Address:192.0.2.7")
        );

        desk.ok(&format!("self-sign {content} --out crt"));
        desk.openssl("verify -x509_strict -check_ss_sig -purpose sslserver -verify_hostname sso.bank.example -CAfile crt crt");
        assert_eq!(
            desk.openssl("x509 -in crt -noout -subject -nameopt RFC2253,-esc_msb"),
            "subject=CN=sso.bank.example,O=Bäck,C=DE\n"
        );
        let ours = desk.json("inspect crt");
        assert_eq!(ours["fingerprint"], desk.openssl_fingerprint("crt"));
        assert_eq!(
            desk.openssl("x509 -in crt -noout -serial").trim(),
            format!("serial={}", ours["serial"].as_str().unwrap())
        );
    }
    let public = desk.ok("key public key");
    desk.ok("key convert key --new-password-env PASSWORD --out locked");
    assert_eq!(
        desk.openssl("pkey -in locked -passin env:PASSWORD -pubout"),
        public
    );
    for ciphers in ["", "--old-ciphers"] {
        desk.ok(&format!("pkcs12 export --key key --cert crt --new-password-env PASSWORD --out p12 --force {ciphers}"));
        desk.openssl("pkcs12 -in p12 -passin env:PASSWORD -nodes -out unpacked");
        assert_eq!(
            (
                desk.openssl("pkey -in unpacked -pubout"),
                desk.fingerprint("unpacked")
            ),
            (public.clone(), desk.fingerprint("crt"))
        );
    }

    let desk = Desk::new();
    desk.ok("init --dir bank --id bank --url https://bank.example --key-type rsa2048");
    for usage in Usage::ALL {
        desk.ok(&format!(
            "export --dir bank --use {usage} --out crt --force"
        ));
        desk.openssl("verify -x509_strict -check_ss_sig -CAfile crt crt");
    }
}

#[test]
#[ignore = "needs openssl"]
fn we_read_every_form_of_key_that_openssl_writes() {
    let desk = Desk::new();
    let generic = [
        "pkey",
        "pkey -outform DER",
        "pkey -text",
        "pkey -pubout",
        "pkey -pubout -outform DER",
        "pkcs8 -topk8 -nocrypt -outform DER",
    ];
    let encrypted = [
        "pkcs8 -topk8",
        "pkcs8 -topk8 -outform DER",
        "pkcs8 -topk8 -scrypt",
        "pkcs8 -topk8 -v2 des3 -v2prf hmacWithSHA1",
        "pkcs8 -topk8 -v1 PBE-SHA1-3DES",
    ];
    let rsa = [
        "rsa -traditional",
        "rsa -traditional -outform DER",
        "rsa -traditional -des3",
        "rsa -traditional -aes128",
        "rsa -RSAPublicKey_out",
    ];
    let ec = ["ec", "ec -outform DER", "ec -aes256", "ec -no_public"];
    for (make, special) in [
        ("genrsa -out key 2048", &rsa[..]),
        ("genrsa -out key 1024", &rsa),
        ("ecparam -genkey -name prime256v1 -out key", &ec),
        ("ecparam -genkey -name secp384r1 -out key", &ec),
        ("genpkey -algorithm ed25519 -out key", &[]),
    ] {
        desk.openssl(make);
        let public = desk.openssl("pkey -in key -pubout");
        assert_eq!(desk.ok("key public key"), public, "{make}");
        for form in generic.iter().chain(&encrypted).chain(special) {
            desk.openssl(&format!("{form} -in key -passout env:PASSWORD -out form"));
            assert_eq!(
                desk.ok("key public form --password-env PASSWORD"),
                public,
                "{make}: {form}"
            );
        }
    }
    desk.write("wrong", "open sesame");
    for form in encrypted {
        desk.openssl(&format!("{form} -in key -passout env:PASSWORD -out form"));
        desk.run("key public form --password-file wrong")
            .exits(2)
            .says("the password is wrong");
    }
}

#[test]
#[ignore = "needs openssl"]
fn we_read_every_form_of_certificate_that_openssl_writes() {
    let desk = Desk::new();
    desk.make_authority();
    desk.openssl(&format!("req {EC} -nodes -keyout leaf.key -utf8 -subj /O=Bäck/CN=leaf -addext subjectAltName=DNS:leaf.example -out leaf.csr"));
    assert_eq!(
        desk.json("inspect leaf.csr")["alt_names"][0],
        "DNS:leaf.example"
    );
    desk.ok("verify leaf.csr --key leaf.key");
    desk.certify("leaf", "ca", "-days 40000");
    desk.join("chain", &["ca.crt", "leaf.crt", "root.crt"]);
    desk.write("message", "signed");

    let pkcs12 = "pkcs12 -export -in chain -inkey leaf.key -passout env:PASSWORD";
    let cms = "cms -sign -in message -signer leaf.crt -inkey leaf.key -certfile ca.crt";
    let forms = [
        ("x509 -in leaf.crt -text".to_owned(), 0),
        ("x509 -in leaf.crt -outform DER".to_owned(), 0),
        (
            "x509 -in leaf.crt -trustout -addtrust serverAuth".to_owned(),
            0,
        ),
        ("crl2pkcs7 -nocrl -certfile chain".to_owned(), 2),
        (
            "crl2pkcs7 -nocrl -certfile chain -outform DER".to_owned(),
            2,
        ),
        (format!("{cms} -outform PEM"), 1),
        (format!("{cms} -outform DER -stream -nodetach"), 1),
        (pkcs12.to_owned(), 3),
        (format!("{pkcs12} -legacy"), 3),
        (format!("{pkcs12} -legacy -descert"), 3),
        (
            format!("{pkcs12} -macalg sha512 -keypbe aes-128-cbc -certpbe NONE"),
            3,
        ),
        (format!("{pkcs12} -keypbe NONE -certpbe NONE -nomac"), 3),
        (format!("{pkcs12} -nokeys"), 2),
        (pkcs12.replace("env:PASSWORD", "pass:"), 3),
    ];
    let expected = desk.openssl_fingerprint("leaf.crt");
    for (form, others) in forms {
        desk.openssl(&format!("{form} -out form"));
        let found = desk.json("inspect form --password-env PASSWORD");
        assert_eq!(
            (
                found["fingerprint"].as_str().unwrap(),
                found["subject"].as_str().unwrap()
            ),
            (&*expected, "CN=leaf, O=Bäck"),
            "{form}"
        );
        assert_eq!(
            found["others"].as_array().map_or(0, Vec::len),
            others,
            "{form}"
        );
    }

    desk.openssl(&format!("{pkcs12} -legacy -out old.pfx"));
    desk.run("inspect old.pfx")
        .exits(2)
        .says("protected by a password");
    desk.ok("pkcs12 import old.pfx --password-env PASSWORD --key-out out.key --cert-out out.crt");
    assert_eq!(
        desk.read("out.crt"),
        ["leaf.crt", "ca.crt", "root.crt"]
            .map(|name| desk.read(name))
            .concat()
    );
    desk.ok("verify out.crt --key out.key --ca root.crt");
}

#[test]
#[ignore = "needs openssl"]
fn a_chain_holds_only_if_openssl_agrees() {
    let desk = Desk::new();
    desk.make_authority();
    for (name, subject) in [
        ("leaf", "leaf"),
        ("sha1", "sha1"),
        ("sub", "sub"),
        ("under-leaf", "x"),
        ("under-sub", "y"),
        ("impostor", "ca"),
        ("forged", "z"),
    ] {
        desk.openssl(&format!(
            "req {EC} -nodes -keyout {name}.key -subj /CN={subject} -out {name}.csr"
        ));
    }
    desk.openssl("x509 -req -in impostor.csr -key impostor.key -out impostor.crt");
    for (name, issuer, options) in [
        ("leaf", "ca", "-days 90"),
        ("sha1", "ca", "-sha1"),
        ("sub", "ca", "-extfile ca.ext"),
        ("under-leaf", "leaf", ""),
        ("under-sub", "sub", ""),
        ("forged", "impostor", ""),
    ] {
        desk.certify(name, issuer, options);
    }
    desk.join("others", &["leaf.crt", "sub.crt", "ca.crt"]);
    let ours = |name: &str, rest: &str| {
        desk.run(&format!(
            "verify {name}.crt --chain others --ca root.crt {rest}"
        ))
    };
    let theirs = |name: &str| {
        let line = format!("verify -auth_level 1 -CAfile root.crt -untrusted others {name}.crt");
        tessera_tests::Run::run(&mut desk.command(std::process::Command::new("openssl"), &line))
    };
    ours("leaf", "").exits(0);
    theirs("leaf").exits(0);
    for (name, reason) in [
        ("under-leaf", "not a certificate authority"),
        ("under-sub", "allows only 0"),
        ("forged", "does not bear a signature"),
        ("sha1", "it is signed with ecdsa-sha1"),
    ] {
        assert!(ours(name, "").exits(1).stdout.contains(reason), "{name}");
        theirs(name).exits(2);
    }
    let issuer_expired = jiff::Timestamp::now() + jiff::SignedDuration::from_hours(24 * 60);
    assert!(
        ours("leaf", &format!("--now {issuer_expired}"))
            .exits(1)
            .stdout
            .contains("broken at `CN=ca`: it expired")
    );
}

#[test]
#[ignore = "needs openssl"]
fn an_authoritys_answer_is_checked_and_staged_for_a_rollover() {
    let desk = Desk::with_partners();
    desk.make_authority();
    desk.ok("request --dir bank --use signing --subject CN=sso.bank.example --out answer.csr");
    desk.certify("answer", "ca", "");
    desk.join("chain", &["root.crt", "answer.crt", "ca.crt"]);
    desk.openssl("crl2pkcs7 -nocrl -certfile chain -outform DER -out answer.p7b");

    desk.run("install answer.p7b --dir acme")
        .exits(1)
        .says("is for another key");
    desk.run("install answer.crt --dir bank --ca root.crt")
        .exits(1)
        .says("not among the trusted");
    assert_eq!(
        desk.json("install answer.p7b --dir bank --ca root.crt")["stage"],
        "staged"
    );
    assert_eq!(desk.hand_off()["accepted"], true);

    desk.ok("rollover publish --dir bank");
    desk.send_metadata("bank", "acme");
    desk.ok("rollover switch --dir bank --all-partners --confirmed-by alice");
    desk.ok("rollover retire --dir bank");
    desk.send_metadata("bank", "acme");
    assert_eq!(desk.hand_off()["accepted"], true);
    assert_eq!(
        desk.ok("export --dir bank --use signing --chain"),
        ["answer.crt", "ca.crt", "root.crt"]
            .map(|name| desk.read(name))
            .concat()
    );
}
