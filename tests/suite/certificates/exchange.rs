//! Making a directory, and meeting a partner.

use std::process::Command;

use tessera_keyring::{Format, KeySpec, Usage, testing};
use tessera_tests::Run;

use super::Desk;

#[test]
fn the_example_script_makes_two_directories_that_trust_each_other() {
    let desk = Desk::new();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../keys-example/make-keys.sh");
    let make_keys = || {
        desk.command(Command::new(script), ".")
            .env("CERTTOOL", crate::certtool().get_program())
            .run()
    };
    make_keys().exits(0);
    let (bank, provider) = (desk.directory("bank"), desk.directory("provider"));
    for usage in Usage::ALL {
        assert_eq!(
            bank.primary_key(usage).certificate().public_key().kind(),
            KeySpec::Rsa3072.kind()
        );
        assert_eq!(
            provider.partner("bank").unwrap().certificates(usage).next(),
            Some(bank.primary_key(usage).certificate())
        );
        assert_eq!(
            bank.partner("planner").unwrap().certificates(usage).next(),
            Some(provider.primary_key(usage).certificate())
        );
    }
    let settings = desk.read("bank/tessera.toml");
    assert!(settings.contains("# All that the provider may be told"));
    make_keys().exits(2).says("keys are never overwritten");
    assert_eq!(desk.read("bank/tessera.toml"), settings);
}

#[test]
fn pinning_takes_the_fingerprint_that_export_gave_and_no_other() {
    let desk = Desk::with_sites();
    let export = desk.run("export --dir acme").exits(0);
    desk.write("acme.xml", &export.stdout);
    desk.write(
        "forged.xml",
        export.stdout.replace(
            "https://acme.example/tessera/acs",
            "https://evil.example/acs",
        ),
    );
    let fingerprint = desk.fingerprint("acme.xml");
    export.says(&fingerprint);

    let before = desk.read("bank/tessera.toml");
    let pin = |rest: &str| desk.run(&format!("pin --dir bank --partner acme {rest}"));
    let one_certificate = desk
        .directory("acme")
        .primary_key(Usage::Signing)
        .certificate()
        .fingerprint();
    pin(&format!("forged.xml --fingerprint {fingerprint}"))
        .exits(1)
        .says("does not match");
    pin(&format!("acme.xml --fingerprint {one_certificate}"))
        .exits(1)
        .says("just one of its certificates");
    pin("acme.xml").exits(2).says("needs --fingerprint");
    pin(&format!(
        "acme.xml --fingerprint {fingerprint} --allow nosig"
    ))
    .exits(2)
    .says("use one of sha1");
    assert!(
        pin("acme.xml --dry-run")
            .exits(0)
            .stdout
            .contains("+ acs_url         https://acme.example/tessera/acs")
    );
    assert_eq!(desk.read("bank/tessera.toml"), before);

    let colons = fingerprint
        .to_uppercase()
        .as_bytes()
        .chunks(2)
        .map(|pair| str::from_utf8(pair).unwrap())
        .collect::<Vec<_>>()
        .join(":");
    pin(&format!(
        "acme.xml --fingerprint {colons} --confirmed-by alice --allow cbc,sha1 --release email"
    ))
    .exits(0);
    let status = desk.json("status --dir bank");
    assert_eq!(
        (
            &status["pins"][0]["confirmed_by"],
            &status["partners"][0]["format"]
        ),
        (&"alice".into(), &"native".into())
    );
    assert_eq!(
        status["partners"][0]["allowances"],
        serde_json::json!(["sha1", "cbc"])
    );
    assert!(
        desk.send_metadata("acme", "bank")
            .stdout
            .contains("no changes")
    );
}

#[test]
fn a_bare_certificate_needs_an_id_and_serves_every_use_unless_narrowed() {
    let desk = Desk::with_sites();
    desk.ok("export --dir acme --use signing --der --out acme.txt");
    let pin = |rest: &str| {
        desk.run(&format!(
            "pin acme.txt --dir bank --fingerprint {} {rest}",
            desk.fingerprint("acme.txt")
        ))
    };
    desk.run(&format!(
        "pin acme.txt --dir bank --partner a --id a --fingerprint {}",
        "0".repeat(64)
    ))
    .exits(1);
    pin("--partner a").exits(2).says("--id");
    pin("--partner a --id not-a-url").exits(0);
    pin("--partner b --id https://b.example --format native --use signing")
        .exits(0)
        .says("https://b.example/tessera/acs");
    let directory = desk.directory("bank");
    let summary = |name| {
        directory
            .partner(name)
            .map(|partner| (partner.format(), partner.pins().len()))
            .unwrap()
    };
    assert_eq!(
        [summary("a"), summary("b")],
        [(Format::Saml2, 3), (Format::Native, 1)]
    );
}

#[test]
fn both_sides_read_the_same_sheet() {
    let desk = Desk::with_sites();
    for selection in ["", "--role idp", "--use tls"] {
        let sent = desk.ok(&format!("export --dir bank {selection}"));
        let received = desk
            .certtool("sheet -")
            .feed(sent.replace('\n', "\r\n"))
            .exits(0)
            .stdout;
        assert_eq!(received, desk.ok(&format!("sheet --dir bank {selection}")));
        let directory = desk.directory("bank");
        let certificate = directory.primary_key(Usage::Tls).certificate();
        for shown in [
            certificate.issuer(),
            &certificate.serial()[..4],
            &certificate.fingerprint().grouped()[..19],
        ] {
            assert!(received.contains(shown), "{shown} in {received}");
        }
    }
}

#[test]
fn production_refuses_a_test_sites_metadata() {
    let desk = Desk::with_sites();
    desk.ok("set --dir bank environment production");
    desk.ok("export --dir acme --out acme.xml");
    desk.run(&format!(
        "pin acme.xml --dir bank --partner acme --fingerprint {}",
        desk.fingerprint("acme.xml")
    ))
    .exits(1)
    .says("is a test site");
}

#[test]
fn an_imported_decryption_key_receives_tokens_and_a_weak_one_needs_its_allowance() {
    for (key, weak) in [
        (testing::key("old", KeySpec::Rsa2048), false),
        (testing::rsa1024("old"), true),
    ] {
        let desk = Desk::with_sites();
        std::fs::remove_dir_all(desk.path("acme")).unwrap();
        desk.write("old.key", key.to_pem(None).unwrap());
        desk.write("old.crt", testing::certificate("old", &key).to_pem());
        desk.ok("export --dir bank --use signing --out other.crt");
        let init = "init --dir acme --id acme --url https://acme.example --acs-url http://localhost --key-type p256 --decrypt-key old.key --decrypt-cert";
        desk.run(&format!("{init} other.crt"))
            .exits(1)
            .says("is for another key");
        desk.ok(&format!("{init} old.crt"));
        desk.send_metadata("bank", "acme");
        let fingerprint = desk.fingerprint("old.crt");
        desk.ok(&format!("pin old.crt --dir bank --partner acme --id acme --fingerprint {fingerprint} --format native --acs-url http://localhost --allow rsa1024"));
        assert_eq!(desk.hand_off()["accepted"], !weak);
        desk.ok("set --dir acme partners.bank.allow [\"rsa1024\"]");
        assert_eq!(desk.hand_off()["accepted"], true);
    }
}

#[test]
#[ignore = "needs xmllint and opensaml-schemas"]
fn metadata_is_valid_against_the_oasis_schema() {
    let desk = Desk::with_sites();
    desk.ok("set --dir bank name Bäck&<Co> backchannel_url https://bank.example:8443");
    desk.ok("contact add desk --dir bank --tier 2 --role pki --phone 555 --email pki@bank.example");
    desk.ok("rollover stage --dir bank --use signing,tls");
    desk.ok("rollover publish --dir bank");
    let catalogue = [
        (
            "http://www.w3.org/TR/2002/REC-xmldsig-core-20020212/xmldsig-core-schema.xsd",
            "xmldsig-core-schema.xsd",
        ),
        (
            "http://www.w3.org/TR/2002/REC-xmlenc-core-20021210/xenc-schema.xsd",
            "xenc-schema.xsd",
        ),
        ("http://www.w3.org/2001/xml.xsd", "xml.xsd"),
    ]
    .map(|(url, file)| {
        format!(r#"<system systemId="{url}" uri="file:///usr/share/xml/xmltooling/{file}"/>"#)
    });
    desk.write(
        "catalog.xml",
        format!(
            r#"<catalog xmlns="urn:oasis:names:tc:entity:xmlns:xml:catalog">{}</catalog>"#,
            catalogue.concat()
        ),
    );
    let validate = |xml: String| {
        let mut xmllint = desk.command(
            Command::new("xmllint"),
            "--nonet --noout --schema /usr/share/xml/opensaml/saml-schema-metadata-2.0.xsd -",
        );
        xmllint.env("XML_CATALOG_FILES", "catalog.xml").feed(xml)
    };
    for role in ["", "--role idp", "--role sp"] {
        validate(desk.ok(&format!("export --dir bank {role}"))).exits(0);
    }
    validate(desk.ok("export --dir bank").replace(" index=\"0\"", "")).exits(3);
}

#[test]
#[ignore = "needs script, for a terminal"]
fn on_a_terminal_pin_shows_the_sheet_and_asks() {
    let desk = Desk::with_sites();
    desk.ok("export --dir acme --out acme.xml");
    let converse = |answers: &str| {
        let pin = format!(
            "'{}' pin acme.xml --dir bank --partner acme",
            crate::certtool().get_program().display()
        );
        desk.command(Command::new("script"), "--quiet --return --command")
            .args([&pin, "/dev/null"])
            .feed(answers)
    };
    let screen = converse("\n").exits(1).stdout;
    for shown in [
        "Subject",
        "Issuer",
        "Serial",
        &desk.fingerprint("acme.xml")[..4].to_uppercase(),
        "+ acs_url",
        "[y/N]",
    ] {
        assert!(screen.contains(shown), "{shown} in {screen}");
    }
    assert_eq!(desk.directory("bank").partners().count(), 0);
    converse("y\nalice\n").exits(0);
    assert_eq!(
        desk.json("status --dir bank")["pins"][0]["confirmed_by"],
        "alice"
    );
}
