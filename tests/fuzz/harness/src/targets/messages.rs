//! SAML sign-on requests and logout messages, in both bindings.

use std::io::Write as _;
use std::sync::LazyLock;

use flate2::Compression;
use flate2::write::DeflateEncoder;
use tessera_keyring::{Format, Role};
use tessera_token::message::{Inbound, Logout, SignOnRequest};
use tessera_xml::base64;
use tessera_xml::signature::algorithm_uri;

use crate::pair::{NOW, Pair, Sites, signed};
use crate::{Target, or_refused, reshape, with_mode};

/// Sign-on requests and logout messages.
pub const MESSAGES: Target = Target {
    name: "messages",
    seeds,
    check: |input| check(input).is_some(),
    syntax: Some(&reshape::XML),
};

/// The input is XML to be posted in a form. Otherwise it is a query.
const POST: u8 = 1;
/// The input is XML, which the partner signs and sends by either binding.
const SIGN: u8 = 2;

/// Name, path, further attributes and content.
const KINDS: [[&str; 4]; 3] = [
    [
        "AuthnRequest",
        "sso",
        r#"ForceAuthn="true" IsPassive="0" AssertionConsumerServiceURL="https://bank.example/tessera/acs""#,
        r#"<p:NameIDPolicy Format="urn:f"/><p:RequestedAuthnContext Comparison="minimum"><saml:AuthnContextClassRef>urn:c</saml:AuthnContextClassRef></p:RequestedAuthnContext>"#,
    ],
    [
        "LogoutRequest",
        "slo",
        r#"NotOnOrAfter="2030-03-17T17:50:00Z""#,
        r#"<saml:NameID Format="urn:f">alice</saml:NameID><p:SessionIndex>s</p:SessionIndex>"#,
    ],
    [
        "LogoutResponse",
        "slo",
        r#"InResponseTo="_r""#,
        r#"<p:Status><p:StatusCode Value="urn:a"><p:StatusCode Value="urn:b"/></p:StatusCode><p:StatusMessage>m</p:StatusMessage></p:Status>"#,
    ],
];

static PAIR: LazyLock<Pair> = LazyLock::new(|| {
    let sites = Sites::new(Format::Saml2);
    sites.set("saml.require_signed_requests", "true").pair()
});

static GENUINE: LazyLock<Vec<String>> = LazyLock::new(|| {
    let both =
        |xml: String| [POST, 0].map(|mode| receive(&send(&xml, mode).unwrap(), mode).unwrap());
    documents().into_iter().flat_map(both).collect()
});

fn seeds() -> Vec<Vec<u8>> {
    let of_document = |xml: String| {
        [
            with_mode(0, send(&xml, 0).unwrap()),
            with_mode(POST, signed(&xml, PAIR.bank_key(), |_| true).unwrap()),
            with_mode(SIGN, &xml),
            with_mode(SIGN | POST, &xml),
        ]
    };
    documents().into_iter().flat_map(of_document).collect()
}

fn check(input: &[u8]) -> Option<()> {
    let (&mode, bytes) = input.split_first()?;
    let encoded = match (mode & SIGN, mode & POST) {
        (0, 0) => str::from_utf8(bytes).ok()?.to_owned(),
        (0, _) => form(bytes),
        _ => send(str::from_utf8(bytes).ok()?, mode)?,
    };
    let message = receive(&encoded, mode)?;
    assert!(
        mode & SIGN != 0 || GENUINE.contains(&message),
        "a forgery: {message}"
    );
    Some(())
}

/// All that the provider makes of a message, the relay state included.
fn receive(encoded: &str, mode: u8) -> Option<String> {
    let inbound = match mode & POST {
        0 => Inbound::Query(encoded),
        _ => Inbound::Form(encoded.as_bytes()),
    };
    let request = or_refused(SignOnRequest::receive(inbound, &PAIR.acme, NOW));
    let logout = or_refused(Logout::receive_from(Role::Bank, inbound, &PAIR.acme, NOW));
    match (request, logout) {
        (None, None) => None,
        (Some(_), Some(_)) => panic!("one message has two meanings"),
        either => Some(format!("{either:?}")),
    }
}

fn documents() -> [String; 3] {
    KINDS.map(|[name, path, attributes, content]| {
        let url = if path == "sso" { PAIR.acme.sso_url() } else { PAIR.acme.slo_url() };
        format!(
            r#"<p:{name} xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion" ID="_m" Version="2.0" IssueInstant="{NOW}" Destination="{url}" {attributes}><saml:Issuer>{issuer}</saml:Issuer>{content}</p:{name}>"#,
            url = url.as_str(),
            issuer = PAIR.bank.id(),
        )
    })
}

fn send(xml: &str, mode: u8) -> Option<String> {
    let key = PAIR.bank_key();
    if mode & POST != 0 {
        return Some(form(signed(xml, key, |_| true)?.as_bytes()));
    }
    let mut deflater = DeflateEncoder::new(Vec::new(), Compression::none());
    deflater.write_all(xml.as_bytes()).unwrap();
    let algorithm = key.public_key().signature_algorithm();
    let query = format!(
        "{}&RelayState=r&{}",
        form(&deflater.finish().unwrap()),
        field("SigAlg", algorithm_uri(algorithm).unwrap())
    );
    let signature = base64::encode(&key.sign(algorithm, query.as_bytes()).unwrap());
    Some(format!("{query}&{}", field("Signature", &signature)))
}

fn form(message: &[u8]) -> String {
    field("SAMLRequest", &base64::encode(message))
}

fn field(name: &str, value: &str) -> String {
    form_urlencoded::Serializer::new(String::new())
        .append_pair(name, value)
        .finish()
}
