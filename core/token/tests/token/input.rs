use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use tessera_keyring::Format;
use tessera_token::{MAX_TOKEN_BYTES, Posted, inspect, unpaste};
use tessera_xml::base64;

use crate::pair::{FORMATS, Pair, assert_refused};

fn url_encoded(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

fn wrapped(text: &str, between: &str) -> String {
    text.as_bytes()
        .chunks(76)
        .map(String::from_utf8_lossy)
        .collect::<Vec<_>>()
        .join(between)
}

#[test]
fn a_token_is_taken_as_people_paste_it() {
    for format in FORMATS {
        let pair = Pair::new(format);
        let token = pair.issue(&pair.claims());
        let encoded = url_encoded(&token);
        let mut pastes = vec![
            format!("\u{feff}{token}\r\n"),
            wrapped(&token, "\r\n"),
            wrapped(&token, " "),
            format!("> {}", wrapped(&token, "\n> ")),
            format!("  \"{token}\"\n"),
            encoded.clone(),
            url_encoded(&wrapped(&token, "\r\n")),
            format!("token={encoded}\n"),
            format!("token={token}"),
            format!(
                "RelayState=%2Fa&SAMLResponse={}&x=1",
                wrapped(&encoded, "\n")
            ),
            format!("inst=42&ssoData={encoded}"),
        ];
        if format != Format::Legacy {
            let xml = String::from_utf8(base64::decode(token.as_bytes()).unwrap()).unwrap();
            pastes.extend([
                format!("\n<?xml version='1.0'?>{xml}\n"),
                format!("\u{feff}{xml}"),
                url_encoded(&xml).replace('+', "%20"),
            ]);
        }
        for paste in pastes {
            let utf16: Vec<u8> = format!("\u{feff}{}", paste.trim_start_matches('\u{feff}'))
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect();
            for bytes in [paste.as_bytes(), &utf16] {
                assert_eq!(
                    pair.accept(unpaste(bytes).unwrap())
                        .map(|_| ())
                        .map_err(|e| e.to_string()),
                    Ok(()),
                    "{paste}"
                );
            }
        }
    }
}

#[test]
fn input_past_the_limit_is_refused_unread() {
    let pair = Pair::new(Format::Native);
    assert_refused(
        pair.accept("A".repeat(MAX_TOKEN_BYTES)),
        "malformed",
        "does not hold XML",
    );
    assert_refused(
        pair.accept("<".repeat(MAX_TOKEN_BYTES + 1)),
        "too_large",
        "1048576",
    );
    assert_refused(unpaste(&vec![b'A'; 4 * MAX_TOKEN_BYTES]), "too_large", "");
}

#[test]
fn what_is_no_token_is_malformed() {
    let pair = Pair::new(Format::Native);
    for (input, detail) in [
        ("", "empty"),
        ("no token!", "neither"),
        ("<html/>", "neither a native token"),
        ("<a", "cut short"),
    ] {
        assert_refused(pair.accept(input), "malformed", detail);
    }
}

#[test]
fn a_form_has_exactly_one_token_field() {
    let pair = Pair::new(Format::Legacy);
    pair.set("legacy.field", "ssoData");
    let read = |body: &str| Posted::read(body.as_bytes(), &pair.acme.directory());
    for name in ["token", "SAMLResponse", "ssoData"] {
        let posted = read(&format!("x=1&{name}=a%2Bb&RelayState=r")).unwrap();
        assert_eq!(
            (&*posted.token, posted.relay_state.as_deref()),
            ("a+b", Some("r"))
        );
    }
    assert_refused(read("x=1"), "malformed", "no field");
    assert_refused(read("token=a&SAMLResponse=b"), "malformed", "earlier field");
    assert_refused(
        read("token=a&RelayState=1&RelayState=2"),
        "malformed",
        "earlier field",
    );
}

#[test]
fn no_damage_to_a_token_changes_what_is_accepted() {
    for (format, settings) in [
        (Format::Native, "{}"),
        (Format::Legacy, "{}"),
        (Format::Saml2, "{ sign = 'assertion', encryption = 'none' }"),
    ] {
        let pair = Pair::new(format);
        pair.set("allow", "['unencrypted']");
        pair.set("saml", settings);
        let token = pair.issue(&pair.claims());
        let (bytes, genuine) = (
            base64::decode(token.as_bytes()).unwrap(),
            serde_json::to_value(pair.accept(&token).unwrap()).unwrap(),
        );
        let outcome = TestRunner::deterministic().run(
            &(
                0..bytes.len(),
                0..3_usize,
                prop::collection::vec(any::<u8>(), 0..2),
            ),
            |(at, length, insert)| {
                let mut damaged = bytes.clone();
                damaged.splice(at..bytes.len().min(at + length), insert);
                if let Ok(accepted) = pair.accept(base64::encode(&damaged)) {
                    prop_assert_eq!(&serde_json::to_value(accepted).unwrap(), &genuine);
                }
                Ok(())
            },
        );
        outcome.unwrap();
    }
}

#[test]
fn line_breaks_in_pasted_xml_are_kept_since_they_may_be_signed() {
    assert_eq!(unpaste(b"%3Ca%3E%0A%3C/a%3E").unwrap(), b"<a>\n</a>");
}

#[test]
fn inspecting_shows_the_outside_to_anyone_and_the_inside_to_the_recipient() {
    let pair = Pair::new(Format::Saml2);
    let token = pair.issue(&pair.claims());
    let acme = pair.acme.directory();
    let facts = |directory| {
        serde_json::to_value(inspect(token.as_bytes(), directory).unwrap()).unwrap()["facts"].take()
    };
    let (outside, inside) = (facts(None), facts(Some(&acme)));
    assert_eq!(outside["encryption"], "aes256-gcm, rsa-oaep-mgf1p");
    assert!(outside["subject"].is_null() && outside["not_decrypted"].is_string());
    assert_eq!(
        (&inside["subject"], &inside["issuer"]),
        (&"alice".into(), &"https://bank.example".into())
    );
    assert_eq!(inside["attribute email"], "alice@bank.example");
}

#[test]
fn a_pasted_form_may_write_spaces_as_pluses() {
    for value in ["ab+/ cd+e", "<a b='c+d'/>"] {
        let encoded: String = form_urlencoded::byte_serialize(value.as_bytes()).collect();
        let body = format!("RelayState=x&token={encoded}");
        assert_eq!(unpaste(body.as_bytes()).unwrap(), value.as_bytes());
    }
    assert_eq!(unpaste(b"token=ab+/cd%3D").unwrap(), b"ab+/cd=");
}
