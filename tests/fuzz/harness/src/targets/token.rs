//! Native tokens and SAML responses. The input is a document, and the mode says what is done to
//! it on its way: anyone can encrypt, and only the partner can sign.

use std::sync::LazyLock;

use tessera_keyring::{Format, PrivateKey};
use tessera_token::{Accepted, AnyDraft, Check, Posted, formats, inspect, unpaste};
use tessera_xml::encryption::{Cipher, OAEP, encrypt};
use tessera_xml::{Document, base64};

use crate::pair::{NOW, Pair, Sites, said, signed};
use crate::{Target, or_refused, reshape, with_mode};

/// Tokens in the native format.
pub const NATIVE: Target = Target {
    name: "native",
    seeds: || NATIVE_WORLD.seeds(),
    check: |input| NATIVE_WORLD.check(input).is_some(),
    syntax: Some(&reshape::XML),
};

/// SAML 2.0 responses.
pub const SAML2: Target = Target {
    name: "saml2",
    seeds: || SAML2_WORLD.seeds(),
    check: |input| SAML2_WORLD.check(input).is_some(),
    syntax: Some(&reshape::XML),
};

const SIGN_TOKEN: u8 = 1;
const SIGN_RESPONSE: u8 = 2;
const ENCRYPT: u8 = 4;
const WITH_CBC: u8 = 8;
/// The provider grants no allowance.
const STRICT: u8 = 16;
/// The input is what a person pasted, or a browser posted.
const PASTED: u8 = 32;

/// What other identity providers write and we do not: old text, then new.
const SAML_DIALECT: [(&str, &str); 3] = [
    (
        "</saml:Conditions>",
        "<saml:OneTimeUse/><saml:ProxyRestriction/></saml:Conditions>",
    ),
    (
        ">saver<",
        "><saml:NameID>n</saml:NameID></saml:AttributeValue><saml:AttributeValue><a>b</a><",
    ),
    (">alice<", ">al<!-- -->i<![CDATA[c]]>&#101;<"),
];

static NATIVE_WORLD: LazyLock<World> = LazyLock::new(|| World::new(Format::Native));
static SAML2_WORLD: LazyLock<World> = LazyLock::new(|| World::new(Format::Saml2));

struct World {
    strict: Pair,
    lax: Pair,
    unsigned: String,
    genuine: Accepted,
}

impl World {
    fn new(format: Format) -> Self {
        let sites = Sites::new(format);
        let strict = sites.pair();
        sites.set("allow", "['cbc', 'sha1', 'unencrypted']");
        let lax = sites.set("saml.encryption", "'none'").pair();
        let write = formats::of(lax.provider().format()).draft;
        let Ok(AnyDraft::Xml(draft)) = write(&lax.claims(), lax.provider()) else {
            panic!("no XML draft")
        };
        let unsigned = match draft.response {
            Some(response) => [response.before, draft.token, response.after].concat(),
            None => draft.token,
        };
        let token = sign(&unsigned, SIGN_TOKEN, lax.bank_key()).unwrap();
        let genuine = lax.accept(token.as_bytes()).unwrap();
        assert_eq!(genuine.attributes(), &lax.claims().attributes);
        Self {
            strict,
            lax,
            unsigned,
            genuine,
        }
    }

    fn seeds(&self) -> Vec<Vec<u8>> {
        let sent = |mode| self.send(&self.unsigned, mode).unwrap();
        let token = sent(SIGN_TOKEN);
        let form = form_urlencoded::Serializer::new(String::new())
            .append_pair("token", &base64::encode(token.as_bytes()))
            .append_pair("RelayState", "r")
            .finish();
        let mut seeds = vec![
            with_mode(0, &token),
            with_mode(PASTED, form),
            with_mode(ENCRYPT | STRICT, &token),
            with_mode(ENCRYPT | WITH_CBC, &token),
            with_mode(STRICT, sent(SIGN_TOKEN | ENCRYPT)),
            with_mode(SIGN_TOKEN, &self.unsigned),
            with_mode(SIGN_TOKEN | ENCRYPT | STRICT, &self.unsigned),
        ];
        if self.genuine.format() == Format::Saml2 {
            let dialect = SAML_DIALECT
                .iter()
                .fold(self.unsigned.clone(), |xml, (old, new)| {
                    assert!(xml.contains(old), "no {old} in {xml}");
                    xml.replacen(old, new, 1)
                });
            seeds.extend([
                with_mode(0, sent(SIGN_RESPONSE)),
                with_mode(0, sent(SIGN_TOKEN | SIGN_RESPONSE)),
                with_mode(SIGN_RESPONSE, dialect),
                with_mode(SIGN_TOKEN | ENCRYPT | SIGN_RESPONSE, &self.unsigned),
            ]);
        }
        seeds
    }

    fn check(&self, input: &[u8]) -> Option<()> {
        let (&mode, document) = input.split_first()?;
        let pair = if mode & STRICT == 0 {
            &self.lax
        } else {
            &self.strict
        };
        let token = if mode & PASTED != 0 {
            or_refused(Posted::read(document, &pair.acme));
            let token = or_refused(unpaste(document))?;
            or_refused(inspect(&token, Some(&pair.acme)));
            token
        } else if mode & (SIGN_TOKEN | SIGN_RESPONSE | ENCRYPT) == 0 {
            document.to_vec()
        } else {
            let xml = self.send(str::from_utf8(document).ok()?, mode)?;
            base64::encode(xml.as_bytes()).into_bytes()
        };
        let accepted = pair.accept(&token)?;

        assert!(mode & STRICT == 0 || accepted.checks().contains(&Check::Decryption));
        assert_eq!(accepted.recipient(), self.genuine.recipient());
        if mode & PASTED != 0 || mode & (SIGN_TOKEN | SIGN_RESPONSE) == 0 {
            assert_eq!(said(&accepted), said(&self.genuine), "a forgery");
        } else if mode & ENCRYPT == 0 {
            self.check_against_what_was_signed(&accepted, document, mode);
        }
        Some(())
    }

    /// A signature covers the canonical form, so nothing else may bear on what is read.
    fn check_against_what_was_signed(&self, accepted: &Accepted, document: &[u8], mode: u8) {
        let document = Document::parse(document).unwrap();
        let texts = |name| {
            let elements = document.root().descendants();
            elements
                .filter(move |it| it.name() == name)
                .map(|it| it.own_text())
        };
        assert!(texts("Audience").any(|text| text.trim() == self.lax.acme.id()));
        assert!(
            texts("Subject")
                .chain(texts("NameID"))
                .any(|text| text == accepted.subject())
        );

        // An unsigned response around the assertion need not have a canonical form.
        if let Ok(canonical) = document.root().canonical() {
            let token = self.send(&canonical, mode).unwrap();
            let again = self.lax.accept(token.as_bytes()).unwrap();
            assert_eq!(said(accepted), said(&again));
        }
    }

    fn send(&self, xml: &str, mode: u8) -> Option<String> {
        let key = self.lax.bank_key();
        let mut xml = sign(xml, mode & SIGN_TOKEN, key)?;
        if mode & ENCRYPT != 0 {
            xml = self.encrypt(&xml, mode)?;
        }
        sign(&xml, mode & SIGN_RESPONSE, key)
    }

    fn encrypt(&self, xml: &str, mode: u8) -> Option<String> {
        let certificate = self.lax.provider().encryption_certificate(NOW).unwrap();
        let cipher = if mode & WITH_CBC == 0 {
            Cipher::Aes256Gcm
        } else {
            Cipher::Aes128Cbc
        };
        let seal = |text: &str| encrypt(text.as_bytes(), certificate, OAEP, cipher).unwrap();
        if self.genuine.format() == Format::Native {
            return Some(seal(xml));
        }
        const END: &str = "</saml:Assertion>";
        let (before, rest) = xml.split_at(xml.find("<saml:Assertion")?);
        let (assertion, after) = rest.split_at(rest.rfind(END)? + END.len());
        Some(format!(
            "{before}<saml:EncryptedAssertion xmlns:saml=\"urn:oasis:names:tc:SAML:2.0:assertion\">\
             {}</saml:EncryptedAssertion>{after}",
            seal(assertion)
        ))
    }
}

fn sign(xml: &str, part: u8, key: &PrivateKey) -> Option<String> {
    match part {
        SIGN_TOKEN => signed(xml, key, |it| matches!(it.name(), "Token" | "Assertion")),
        SIGN_RESPONSE => signed(xml, key, |it| it.name() == "Response"),
        _ => Some(xml.to_owned()),
    }
}
