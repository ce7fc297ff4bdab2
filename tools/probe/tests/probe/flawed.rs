//! A provider written from scratch, in which any one check can be switched off.
//!
//! It shares no verifying or accepting code with `asp-receiver`.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use aws_lc_rs::{aead, hmac};
use jiff::{SignedDuration, Timestamp};
use tessera_browser::Request;
use tessera_keyring::{Certificate, Digest, Directory, SignatureAlgorithm, Usage};
use tessera_xml::{Document, Element, base64, encryption};

use crate::http::Answer;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Flaw {
    None,
    IgnoresSignatureValue,
    SignatureOptional,
    EmptySignaturePasses,
    TrustsAttachedCertificate,
    IgnoresDigest,
    AllowsHmac,
    AllowsSha1,
    /// Verifies whatever is signed, and reads the first token.
    ReadsFirstToken,
    /// Verifies whatever is signed, and reads the last token.
    ReadsLastToken,
    ReadsFirstTextNode,
    IgnoresExpiry,
    ExpiryOptional,
    IgnoresIssueTime,
    IgnoresAge,
    IgnoresAudience,
    AudienceOptional,
    AudienceByPrefix,
    IgnoresRecipient,
    IgnoresDestination,
    IgnoresIssuer,
    IgnoresRequestId,
    IgnoresStatus,
    IgnoresConfirmation,
    NoReplayCheck,
    RemembersCiphertext,
    ChecksThenRecords,
    IgnoresOrigin,
    AllowsNullOrigin,
    EncryptionOptional,
    IgnoresTag,
    RepairsXml,
    AllowsDoctype,
    RedirectsAnywhere,
    RedirectsToAnySlash,
    NoSkew,
    AsciiOnly,
    KeepsRetiredCertificate,
    OneSigningCertificate,
    OneDecryptionKey,
}

pub(crate) struct Provider {
    directory: Arc<Directory>,
    flaw: Flaw,
    pub(crate) retired: Option<Certificate>,
    used: Mutex<HashSet<String>>,
    sessions: Mutex<HashMap<String, String>>,
}

fn require(holds: bool) -> Option<()> {
    holds.then_some(())
}

fn all<'d>(root: Element<'d>, name: &'d str) -> impl Iterator<Item = Element<'d>> {
    root.descendants()
        .filter(move |element| element.name() == name)
}

fn child<'d>(parent: Element<'d>, name: &str) -> Option<Element<'d>> {
    parent.children().find(|element| element.name() == name)
}

fn text(root: Element<'_>, name: &str) -> Option<String> {
    Some(all(root, name).next()?.text().ok()?.into_owned())
}

impl Provider {
    pub(crate) fn new(directory: Arc<Directory>, flaw: Flaw) -> Self {
        Self {
            directory,
            flaw,
            retired: None,
            used: Mutex::default(),
            sessions: Mutex::default(),
        }
    }

    /// Who is signed in, by the request's cookie.
    pub(crate) fn user(&self, request: &Request) -> Option<String> {
        request
            .cookies()
            .find_map(|(_, value)| self.sessions.lock().unwrap().get(value).cloned())
    }

    pub(crate) fn answer(&self, request: &Request) -> Answer {
        if request.method() == "GET" {
            return self
                .user(request)
                .map_or(Answer::page(401, "Who?"), |user| {
                    Answer::page(200, format!("Hello {user}"))
                });
        }
        let value = request
            .field("token")
            .or(request.field("SAMLResponse"))
            .unwrap();
        let Some(subject) = self
            .check_origin(request)
            .and_then(|()| self.accept(&value))
        else {
            return Answer::page(403, "No");
        };
        let cookie = format!("secret{}", tessera_token::new_id());
        self.sessions
            .lock()
            .unwrap()
            .insert(cookie.clone(), subject);
        let wanted = request.field("RelayState").filter(|to| match self.flaw {
            Flaw::RedirectsAnywhere => true,
            Flaw::RedirectsToAnySlash => to.starts_with('/'),
            _ => false,
        });
        Answer::redirect(wanted.as_deref().unwrap_or("/home"))
            .header("set-cookie", &format!("s={cookie}; Path=/"))
    }

    /// Passes if the check holds, or is the one switched off.
    fn check(&self, flaw: Flaw, holds: bool) -> Option<()> {
        require(holds || self.flaw == flaw)
    }

    fn check_origin(&self, request: &Request) -> Option<()> {
        let origin = request.header("origin")?;
        let bank = self
            .directory
            .partner("bank")
            .ok()?
            .sso()?
            .url
            .url()
            .origin();
        let ours = self.directory.url().url().origin();
        let expected = [bank, ours]
            .iter()
            .any(|it| it.ascii_serialization() == origin);
        let tolerated = origin == "null" && self.flaw == Flaw::AllowsNullOrigin;
        self.check(Flaw::IgnoresOrigin, expected || tolerated)
    }

    fn accept(&self, value: &str) -> Option<String> {
        let mut xml = String::from_utf8(base64::decode(value.as_bytes())?).ok()?;
        if self.flaw == Flaw::AllowsDoctype && xml.starts_with("<!DOCTYPE") {
            xml = xml.split_once('>')?.1.to_owned();
        }
        let end_tag = format!("</{}>", xml.get(1..xml.find(' ')?)?);
        if self.flaw == Flaw::RepairsXml && !xml.ends_with(&end_tag) {
            xml += &end_tag;
        }
        let outer = Document::parse(xml.as_bytes()).ok()?;
        let response = Some(outer.root()).filter(|root| root.name() == "Response");

        let mut inner = String::new();
        let carried = response.map_or(vec![outer.root()], |response| response.children().collect());
        for element in carried {
            match element.name() {
                "EncryptedAssertion" | "EncryptedData" => inner += &self.decrypt(element)?,
                "Assertion" | "Token" => {
                    self.check(Flaw::EncryptionOptional, false)?;
                    inner += &element.canonical().ok()?;
                }
                _ => {}
            }
        }
        require(self.flaw != Flaw::AsciiOnly || inner.is_ascii())?;
        let tokens = Document::parse(format!("<all>{inner}</all>").as_bytes()).ok()?;
        let token = self.verified(response, tokens.root())?;
        if let Some(response) = response {
            self.check(
                Flaw::IgnoresDestination,
                response.attribute("Destination") == Some(self.directory.acs_url().as_str()),
            )?;
            self.check(
                Flaw::IgnoresStatus,
                all(response, "StatusCode")
                    .next()?
                    .attribute("Value")?
                    .ends_with(":Success"),
            )?;
            self.check(
                Flaw::IgnoresConfirmation,
                all(token, "SubjectConfirmation")
                    .next()?
                    .attribute("Method")?
                    .ends_with(":bearer"),
            )?;
        }
        self.check_claims(token)?;
        self.use_up(if self.flaw == Flaw::RemembersCiphertext {
            value
        } else {
            token.attribute("ID")?
        })?;

        let subject = text(
            child(token, "Subject")?,
            if response.is_some() {
                "NameID"
            } else {
                "Subject"
            },
        )?;
        let cut = inner
            .split_once("<!--")
            .and_then(|(before, _)| before.rsplit('>').next());
        Some(
            cut.filter(|_| self.flaw == Flaw::ReadsFirstTextNode)
                .map_or(subject, str::to_owned),
        )
    }

    fn decrypt(&self, element: Element<'_>) -> Option<String> {
        let values: Vec<_> = all(element, "CipherValue")
            .map(|value| value.base64().unwrap())
            .collect();
        let keys = self.directory.keys(Usage::Encryption).iter().rev().take(
            if self.flaw == Flaw::OneDecryptionKey {
                1
            } else {
                9
            },
        );
        let key = keys
            .filter_map(|key| key.private_key().decrypt(encryption::OAEP, &values[0]).ok())
            .next()?;
        let key = aead::LessSafeKey::new(aead::UnboundKey::new(&aead::AES_256_GCM, &key).ok()?);
        let (nonce, sealed) = values[1].split_at(12);
        let nonce = || aead::Nonce::try_assume_unique_for_key(nonce).unwrap();
        self.check(
            Flaw::IgnoresTag,
            key.open_in_place(nonce(), aead::Aad::empty(), &mut sealed.to_vec())
                .is_ok(),
        )?;
        // Counter mode is its own inverse.
        let mut plain = sealed[..sealed.len() - 16].to_vec();
        let _ = key
            .seal_in_place_separate_tag(nonce(), aead::Aad::empty(), &mut plain)
            .ok()?;
        String::from_utf8(plain).ok()
    }

    fn verified<'d>(
        &self,
        response: Option<Element<'d>>,
        tokens: Element<'d>,
    ) -> Option<Element<'d>> {
        if matches!(self.flaw, Flaw::ReadsFirstToken | Flaw::ReadsLastToken) {
            let everything = || {
                response
                    .into_iter()
                    .chain([tokens])
                    .flat_map(Element::descendants)
            };
            let mut signatures = everything().filter(|element| element.name() == "Signature");
            require(signatures.any(|signature| {
                everything().any(|target| self.covers(signature, target).is_some())
            }))?;
            return if self.flaw == Flaw::ReadsFirstToken {
                tokens.children().next()
            } else {
                tokens.children().last()
            };
        }
        require(tokens.children().count() == 1)?;
        let token = tokens.children().next()?;
        for signed in response.into_iter().chain([token]) {
            match child(signed, "Signature") {
                Some(signature) => self.covers(signature, signed)?,
                None => require(
                    self.flaw == Flaw::SignatureOptional
                        && response
                            .into_iter()
                            .chain([tokens])
                            .all(|part| all(part, "Signature").count() == 0),
                )?,
            }
        }
        Some(token)
    }

    fn covers(&self, signature: Element<'_>, target: Element<'_>) -> Option<()> {
        let info = child(signature, "SignedInfo")?;
        require(
            child(info, "Reference")?
                .attribute("URI")?
                .strip_prefix('#')
                == target.attribute("ID"),
        )?;
        let method = child(info, "SignatureMethod")?.attribute("Algorithm")?;
        self.check(Flaw::AllowsSha1, !method.ends_with("sha1"))?;
        let digest = if method.ends_with("sha1") {
            Digest::Sha1
        } else {
            Digest::Sha256
        };

        let content = target
            .canonical()
            .ok()?
            .replace(&signature.canonical().ok()?, "");
        let claimed = all(info, "DigestValue").next()?.base64().ok()?;
        self.check(
            Flaw::IgnoresDigest,
            digest.hash(content.as_bytes()).as_ref() == claimed,
        )?;

        let (signed, value) = (
            info.canonical().ok()?,
            child(signature, "SignatureValue")?.base64().ok()?,
        );
        let mut trusted: Vec<_> = self
            .directory
            .partner("bank")
            .ok()?
            .certificates(Usage::Signing)
            .cloned()
            .collect();
        match self.flaw {
            Flaw::KeepsRetiredCertificate => trusted.extend(self.retired.clone()),
            Flaw::OneSigningCertificate => trusted.truncate(1),
            Flaw::TrustsAttachedCertificate => {
                trusted.extend(
                    all(signature, "X509Certificate")
                        .map(|der| Certificate::from_der(&der.base64().unwrap()).unwrap()),
                );
            }
            _ => {}
        }
        if method.contains("hmac") {
            let keyed =
                |pin: &Certificate| hmac::Key::new(hmac::HMAC_SHA256, pin.to_pem().as_bytes());
            require(
                trusted
                    .iter()
                    .any(|pin| hmac::verify(&keyed(pin), signed.as_bytes(), &value).is_ok()),
            )?;
            return self.check(Flaw::AllowsHmac, false);
        }
        if value.is_empty() {
            return self.check(Flaw::EmptySignaturePasses, false);
        }
        let verifies = |pin: &Certificate| {
            pin.public_key()
                .verify(
                    SignatureAlgorithm::RsaPkcs1(digest),
                    signed.as_bytes(),
                    &value,
                )
                .is_ok()
        };
        self.check(Flaw::IgnoresSignatureValue, trusted.iter().any(verifies))
    }

    fn check_claims(&self, token: Element<'_>) -> Option<()> {
        let attribute = |name| {
            token
                .descendants()
                .find_map(|element| element.attribute(name))
        };
        let time = |name| attribute(name).map(|time| time.parse::<Timestamp>().unwrap());
        let (now, skew) = (
            Timestamp::now(),
            SignedDuration::from_secs(if self.flaw == Flaw::NoSkew { 0 } else { 30 }),
        );
        self.check(Flaw::IgnoresIssueTime, time("IssueInstant")? <= now + skew)?;
        let age = now.duration_since(time("IssueInstant")?);
        self.check(Flaw::IgnoresAge, age < SignedDuration::from_mins(30))?;
        match time("NotOnOrAfter") {
            Some(expiry) => self.check(Flaw::IgnoresExpiry, now - skew < expiry)?,
            None => self.check(Flaw::ExpiryOptional, false)?,
        }
        let ours = self.directory.id();
        match text(token, "Audience") {
            Some(audience) if self.flaw == Flaw::AudienceByPrefix => {
                require(audience.starts_with(ours))?
            }
            Some(audience) => self.check(Flaw::IgnoresAudience, audience == ours)?,
            None => self.check(Flaw::AudienceOptional, false)?,
        }
        let recipient = text(token, "Recipient").or(attribute("Recipient").map(str::to_owned))?;
        self.check(
            Flaw::IgnoresRecipient,
            recipient == self.directory.acs_url().as_str(),
        )?;
        self.check(
            Flaw::IgnoresIssuer,
            text(token, "Issuer")? == self.directory.partner("bank").ok()?.id(),
        )?;
        self.check(Flaw::IgnoresRequestId, attribute("InResponseTo").is_none())
    }

    fn use_up(&self, id: &str) -> Option<()> {
        if self.flaw == Flaw::ChecksThenRecords {
            require(!self.used.lock().unwrap().contains(id))?;
            std::thread::sleep(Duration::from_millis(300));
            self.used.lock().unwrap().insert(id.to_owned());
            return Some(());
        }
        self.check(
            Flaw::NoReplayCheck,
            self.used.lock().unwrap().insert(id.to_owned()),
        )
    }
}
