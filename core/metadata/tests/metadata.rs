//! Metadata written by Tessera and by others.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail as tests do")]

use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{Binding, Certificate, Contact, KeySpec, Profile, Usage};
use tessera_metadata::{Error, Imported, export, export_as, import};

const BINDINGS: &str = "urn:oasis:names:tc:SAML:2.0:bindings";

fn profile() -> Profile {
    let bank = TestSite::new("bank");
    bank.set("name", "Bäck & <Söhne>");
    bank.set("backchannel_url", "https://bank.example:8443");
    let mut contact = Contact::new("service desk");
    (contact.tier, contact.phone, contact.email) = (
        2,
        Some("+1 555 0100".into()),
        Some("pki@bank.example".into()),
    );
    bank.edit(|editor| editor.add_contact(None, &contact));
    bank.edit(|editor| {
        editor
            .stage(
                Usage::Encryption,
                &testing::new_key("next", Usage::Encryption),
            )
            .and(editor.publish(Usage::Encryption))
    });
    bank.directory().profile()
}

fn read(xml: &str) -> Imported {
    import(xml.as_bytes(), None).unwrap()
}

fn entity(id: &str, role: &str, content: &str) -> String {
    let role = format!(
        r#"<{role} protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">{content}</{role}>"#
    );
    format!(
        r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{id}">{role}</EntityDescriptor>"#
    )
}

fn key(attributes: &str, certificate: &Certificate) -> String {
    let data = format!(
        "<X509Data><X509Certificate>\n{}\n</X509Certificate></X509Data>",
        certificate.base64()
    );
    format!(
        r#"<KeyDescriptor {attributes}><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#">{data}</KeyInfo></KeyDescriptor>"#
    )
}

fn service(name: &str, binding: &str, url: &str, attributes: &str) -> String {
    format!(r#"<{name} Binding="{BINDINGS}:HTTP-{binding}" Location="{url}" {attributes}/>"#)
}

#[test]
fn what_is_exported_is_imported() {
    let profile = profile();
    assert_eq!(read(&export(&profile)).profile, profile);
}

#[test]
fn one_role_keeps_the_back_channel() {
    let issuer = read(&export_as(&profile(), Some(tessera_keyring::Role::Bank))).profile;
    assert_eq!((issuer.acs_url, issuer.sso.is_some()), (None, true));
    assert_eq!(
        issuer
            .certificates
            .iter()
            .map(|(usage, _)| *usage)
            .collect::<Vec<_>>(),
        [Usage::Signing, Usage::Tls]
    );
}

#[test]
fn the_tls_certificate_is_not_offered_as_a_saml_key() {
    let profile = profile();
    let stock_view =
        read(&export(&profile).replace("urn:tessera:metadata:1", "urn:unknown")).profile;
    assert!(!stock_view.runs_tessera);
    assert_eq!(
        stock_view.certificates,
        profile
            .certificates
            .into_iter()
            .filter(|(usage, _)| *usage != Usage::Tls)
            .collect::<Vec<_>>()
    );
}

#[test]
fn the_fingerprint_ignores_what_transit_changes() {
    let xml = export(&profile());
    let expected = read(&xml).fingerprint;
    let utf16: Vec<u8> = format!("\u{feff}{xml}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    assert_eq!(import(&utf16, None).unwrap().fingerprint, expected);
    let declared = xml.replace("UTF-8", "windows-1252");
    let code_page: Vec<u8> = declared.chars().map(|c| u8::try_from(c).unwrap()).collect();
    assert_eq!(import(&code_page, None).unwrap().fingerprint, expected);
    for changed in [
        xml.replace('\n', "\r\n"),
        format!("\n  {}", xml.lines().map(str::trim).collect::<String>()),
        xml.replace("MII", "\n  M&#13;\nII"),
        xml.replace("md:", "m:").replace("xmlns:md", "xmlns:m"),
        xml.replace("<md:Organization>", "<!-- checked --><md:Organization>"),
    ] {
        assert_eq!(read(&changed).fingerprint, expected);
    }
}

#[test]
fn the_fingerprint_covers_all_that_is_pinned() {
    let profile = profile();
    let xml = export(&profile);
    let genuine = read(&xml).fingerprint;
    let stranger = testing::certificate("stranger", &testing::key("one", KeySpec::Rsa2048));
    let mut changes = vec![
        ("entityID=\"https://bank", "entityID=\"https://bunk"),
        ("Location=\"https://bank", "Location=\"https://bunk"),
        ("use=\"encryption\"", "use=\"signing\""),
        ("\"test\"", "\"production\""),
        ("HTTP-Redirect", "HTTP-POST"),
        ("555 0100", "555 0199"),
    ];
    changes.extend(
        profile
            .certificates
            .iter()
            .map(|(_, certificate)| (certificate.base64(), stranger.base64())),
    );
    for (from, to) in changes {
        assert!(xml.contains(from), "{from}");
        for (at, _) in xml.match_indices(from) {
            let changed = format!("{}{to}{}", &xml[..at], &xml[at + from.len()..]);
            assert!(!read(&changed).is_confirmed_by(genuine), "{from} at {at}");
        }
    }
}

#[test]
fn a_certificates_fingerprint_confirms_only_metadata_with_no_other() {
    let [one, two] = ["one", "two"]
        .map(|name| testing::certificate(name, &testing::key("one", KeySpec::Rsa2048)));
    let confirmed = |keys: String| {
        read(&entity("idp", "IDPSSODescriptor", &keys)).is_confirmed_by(one.fingerprint())
    };
    assert!(confirmed(key("", &one)));
    assert!(!confirmed(key("", &one) + &key("use='signing'", &two)));
    assert!(!confirmed(String::new()));
}

#[test]
fn a_key_without_a_use_serves_what_it_can() {
    for (spec, expected) in [
        (KeySpec::Rsa2048, &[Usage::Signing, Usage::Encryption][..]),
        (KeySpec::P256, &[Usage::Signing]),
    ] {
        let xml = entity(
            "sp",
            "SPSSODescriptor",
            &key("", &testing::certificate("sp", &testing::key("one", spec))),
        );
        assert_eq!(
            read(&xml)
                .profile
                .certificates
                .iter()
                .map(|(usage, _)| *usage)
                .collect::<Vec<_>>(),
            expected
        );
    }
}

#[test]
fn the_default_endpoint_with_a_known_binding_is_chosen() {
    let services = [
        service(
            "SingleLogoutService",
            "POST",
            "https://sp.example/out",
            "ResponseLocation='https://sp.example/done'",
        ),
        service(
            "AssertionConsumerService",
            "Artifact",
            "https://sp.example/artifact",
            "isDefault='true'",
        ),
        service(
            "AssertionConsumerService",
            "POST",
            "https://sp.example/no",
            "isDefault='false'",
        ),
        service(
            "AssertionConsumerService",
            "POST",
            "https://sp.example/yes",
            "",
        ),
    ];
    let profile = read(&entity("sp", "SPSSODescriptor", &services.concat())).profile;
    assert_eq!(profile.acs_url.unwrap().as_str(), "https://sp.example/yes");
    let slo = profile.slo.unwrap();
    assert_eq!(
        (slo.binding, slo.response_url.unwrap().as_str()),
        (Binding::Post, "https://sp.example/done")
    );
}

#[test]
fn tokens_are_never_sent_over_plain_http() {
    let xml = entity(
        "sp",
        "SPSSODescriptor",
        &service(
            "AssertionConsumerService",
            "POST",
            "http://sp.example/acs",
            "",
        ),
    );
    assert!(
        import(xml.as_bytes(), None)
            .unwrap_err()
            .to_string()
            .contains("only on loopback")
    );
}

#[test]
fn one_entity_is_picked_from_an_aggregate() {
    let [a, b] = ["a", "b"].map(|id| entity(id, "IDPSSODescriptor", ""));
    let group = |content: String| {
        format!(
            r#"<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata">{content}</EntitiesDescriptor>"#
        )
    };
    let aggregate = group(format!("{a}{a}{}", group(b.clone())));
    let pick = |id| import(aggregate.as_bytes(), id);
    assert_eq!(pick(Some("b")).unwrap().fingerprint, read(&b).fingerprint);
    assert!(matches!(pick(None), Err(Error::Aggregate { ids }) if ids == ["a", "a", "b"]));
    assert!(matches!(
        pick(Some("a")),
        Err(Error::NotJustOnce { count: 2, .. })
    ));
    assert!(matches!(
        import(a.as_bytes(), Some("b")),
        Err(Error::NotJustOnce { count: 0, .. })
    ));
}

#[test]
fn a_doctype_is_refused() {
    let xml = format!(
        "<?xml version=\"1.0\"?><!DOCTYPE x [<!ENTITY e \"a\">]>{}",
        entity("&e;", "IDPSSODescriptor", "")
    );
    assert!(matches!(
        import(xml.as_bytes(), None),
        Err(Error::Invalid(_))
    ));
}

#[test]
fn a_profile_with_one_role_is_exported_with_no_other() {
    for role in tessera_keyring::Role::ALL {
        let mut profile = profile();
        profile.role = Some(role);
        let imported = read(&export(&profile)).profile;
        assert_eq!(
            (imported.role, imported.certificates),
            (Some(role), profile.certificates)
        );
    }
}
