//! `[partners.NAME.legacy]`: the fixed token layout of an older partner.

use std::collections::BTreeMap;
use std::fmt;

use jiff::Timestamp;
use jiff::fmt::strtime;
use jiff::tz::TimeZone;
use serde::Deserialize;

use super::KeyPadding;
use crate::{Allowance, Allowances, Cipher, Digest, KeyTransport};

/// One partner's layout. The defaults need no allowance.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LegacySettings {
    /// The payload, with a placeholder for each field.
    pub template: Template,
    /// What stands for `{issuer}`, if not the institution's id.
    pub institution: Option<String>,
    /// How `{time}` is written.
    pub time: TimeFormat,
    /// The zone of a time pattern that has no offset.
    pub time_zone: Zone,
    /// The length of `{random}`.
    pub random_digits: Digits,
    /// How the payload becomes bytes.
    pub charset: Charset,
    /// The digest of the RSA signature.
    pub digest: Digest,
    /// How the signature is written after the payload.
    pub signature: SignatureText,
    /// What stands between the payload and the signature.
    pub signature_separator: String,
    /// How payload and signature are encrypted.
    pub encryption: LegacyEncryption,
    /// How an envelope's key travels.
    pub key_transport: KeyPadding,
    /// The form field that carries the token.
    pub field: String,
    /// Further form fields, with fixed values.
    pub form: BTreeMap<String, String>,
}

impl Default for LegacySettings {
    fn default() -> Self {
        Self {
            template: Template(
                "{issuer}|{audience}|{subject}|{attributes}|{time}|{random}".to_owned(),
            ),
            institution: None,
            time: TimeFormat::EpochMillis,
            time_zone: Zone(TimeZone::UTC),
            random_digits: Digits(18),
            charset: Charset::Utf8,
            digest: Digest::Sha256,
            signature: SignatureText::Raw,
            signature_separator: String::new(),
            encryption: LegacyEncryption::Aes256Gcm,
            key_transport: KeyPadding::Oaep,
            field: "token".to_owned(),
            form: BTreeMap::new(),
        }
    }
}

/// How payload and signature are encrypted. Each AES mode stands for a digital envelope.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LegacyEncryption {
    /// Successive RSA PKCS#1 v1.5 blocks, which need the `rsa1_5` allowance.
    RsaBlocks,
    /// AES-256-GCM.
    Aes256Gcm,
    /// AES-128-GCM.
    Aes128Gcm,
    /// AES-256-CBC, which needs the `cbc` allowance.
    Aes256Cbc,
    /// AES-128-CBC, which needs the `cbc` allowance.
    Aes128Cbc,
    /// No encryption, which needs the `unencrypted` allowance.
    None,
}

/// The algorithms that a layout's `encryption` and `key_transport` come to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sealing {
    /// None.
    Clear,
    /// Successive RSA PKCS#1 v1.5 blocks.
    Blocks,
    /// The wrapped key, then what [`Cipher::seal`] makes.
    Envelope(KeyTransport, Cipher),
}

impl LegacySettings {
    /// How its tokens are encrypted.
    pub fn sealing(&self) -> Sealing {
        let envelope = |cipher| Sealing::Envelope(self.key_transport.transport(), cipher);
        match self.encryption {
            LegacyEncryption::None => Sealing::Clear,
            LegacyEncryption::RsaBlocks => Sealing::Blocks,
            LegacyEncryption::Aes256Gcm => envelope(Cipher::Aes256Gcm),
            LegacyEncryption::Aes128Gcm => envelope(Cipher::Aes128Gcm),
            LegacyEncryption::Aes256Cbc => envelope(Cipher::Aes256Cbc),
            LegacyEncryption::Aes128Cbc => envelope(Cipher::Aes128Cbc),
        }
    }
}

impl Sealing {
    /// The allowances for its padding schemes, each of which can be made into an oracle.
    pub fn needs(self) -> Allowances {
        match self {
            Self::Clear => Allowances::NONE,
            Self::Blocks => Allowances::NONE.with(Allowance::Rsa1_5),
            Self::Envelope(transport, cipher) => {
                Allowances::NONE | transport.needs() | cipher.needs()
            }
        }
    }
}

/// How a signature is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SignatureText {
    /// As its bytes.
    Raw,
    /// In base64, padded and on one line.
    Base64,
    /// In hexadecimal.
    Hex,
}

/// How text becomes bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
pub enum Charset {
    /// UTF-8.
    #[serde(rename = "utf-8", alias = "UTF-8")]
    Utf8,
    /// ISO-8859-1.
    #[serde(rename = "iso-8859-1", alias = "ISO-8859-1")]
    Latin1,
}

/// The length of a decimal number, from 6 to 36.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "u32")]
pub struct Digits(u32);

impl Digits {
    /// The number of digits.
    pub fn get(self) -> u32 {
        self.0
    }
}

impl TryFrom<u32> for Digits {
    type Error = &'static str;

    fn try_from(count: u32) -> Result<Self, Self::Error> {
        (6..=36)
            .contains(&count)
            .then_some(Self(count))
            .ok_or("from 6 to 36 digits are possible")
    }
}

/// A zone of the IANA database, such as `America/New_York`.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct Zone(TimeZone);

impl TryFrom<String> for Zone {
    type Error = jiff::Error;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        TimeZone::get(&name).map(Self)
    }
}

/// How a time is written.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub enum TimeFormat {
    /// Milliseconds since 1970: `epoch-millis`.
    EpochMillis,
    /// A `strftime` pattern.
    Pattern(String),
}

impl TimeFormat {
    /// Writes `time`.
    pub fn write(&self, time: Timestamp, zone: &Zone) -> Option<String> {
        match self {
            Self::EpochMillis => Some(time.as_millisecond().to_string()),
            Self::Pattern(pattern) => {
                strtime::format(pattern, &time.to_zoned_datetime(zone.0.clone())).ok()
            }
        }
    }

    /// Reads a time. One in the hour that repeats when clocks go back is taken as the earlier,
    /// so that no token can be used again an hour later.
    pub fn read(&self, text: &str, zone: &Zone) -> Option<Timestamp> {
        let Self::Pattern(pattern) = self else {
            return Timestamp::from_millisecond(text.parse().ok()?).ok();
        };
        let fields = strtime::parse(pattern, text).ok()?;
        let in_zone = || zone.0.to_timestamp(fields.to_datetime().ok()?).ok();
        fields.to_timestamp().ok().or_else(in_zone)
    }
}

impl TryFrom<String> for TimeFormat {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text == "epoch-millis" {
            return Ok(Self::EpochMillis);
        }
        let (pattern, utc) = (Self::Pattern(text), Zone(TimeZone::UTC));
        // An afternoon late in the month, so that no field can pass for another.
        let sample = Timestamp::constant(1_700_000_001, 0);
        match pattern.write(sample, &utc).and_then(|text| pattern.read(&text, &utc)) {
            Some(read) if read == sample => Ok(pattern),
            _ => Err("write `epoch-millis`, or a strftime pattern down to the second such as `%Y%m%d%H%M%S`".to_owned()),
        }
    }
}

/// XML or delimited text with placeholders, among them `{subject}` and `{time}`.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct Template(String);

/// What a placeholder stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Placeholder<'a> {
    /// `{issuer}`: the institution.
    Issuer,
    /// `{audience}`: the provider's id.
    Audience,
    /// `{subject}`: the user.
    Subject,
    /// `{time}`: when the token was made.
    Time,
    /// `{random}`: a random number.
    Random,
    /// `{attributes}`: all attributes without a placeholder of their own, URL-encoded.
    Attributes,
    /// `{attribute:NAME}`: the one value of that attribute.
    Attribute(&'a str),
}

/// Text cut at its placeholders.
#[derive(Debug, Clone)]
pub struct Pieces<'a> {
    /// The text before the first placeholder.
    pub start: &'a str,
    /// Each placeholder, with the text that follows it.
    pub rest: Vec<(Placeholder<'a>, &'a str)>,
}

impl Template {
    /// The template as written.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether it is XML, and not delimited text.
    pub fn is_xml(&self) -> bool {
        self.0.trim_start().starts_with('<')
    }
}

impl<'a> Pieces<'a> {
    /// Cuts a template, or a part of one.
    pub fn of(text: &'a str) -> Result<Self, String> {
        let mut parts = text.split('{');
        let start = parts.next().unwrap_or("");
        let rest = parts.map(|part| {
            let (name, after) = part.split_once('}').ok_or("a `{` is not closed")?;
            Ok((Placeholder::named(name)?, after))
        });
        Ok(Self {
            start,
            rest: rest.collect::<Result<_, String>>()?,
        })
    }
}

impl<'a> Placeholder<'a> {
    const FIXED: [(&'static str, Self); 6] = [
        ("issuer", Self::Issuer),
        ("audience", Self::Audience),
        ("subject", Self::Subject),
        ("time", Self::Time),
        ("random", Self::Random),
        ("attributes", Self::Attributes),
    ];

    fn named(name: &'a str) -> Result<Self, String> {
        let attribute = name
            .strip_prefix("attribute:")
            .filter(|name| !name.is_empty());
        let fixed = Self::FIXED
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(_, placeholder)| *placeholder);
        fixed.or(attribute.map(Self::Attribute)).ok_or_else(|| {
            let known = Self::FIXED.map(|(name, _)| name).join(", ");
            format!("`{{{name}}}` is not a placeholder; known: {known}, attribute:NAME")
        })
    }
}

impl fmt::Display for Placeholder<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fixed = Self::FIXED
            .iter()
            .find(|(_, placeholder)| placeholder == self);
        match self {
            Self::Attribute(name) => write!(f, "{{attribute:{name}}}"),
            _ => write!(f, "{{{}}}", fixed.map_or("", |(name, _)| name)),
        }
    }
}

impl TryFrom<String> for Template {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let template = Self(text);
        let pieces = Pieces::of(&template.0)?.rest;
        let count = |wanted| {
            pieces
                .iter()
                .filter(|(placeholder, _)| *placeholder == wanted)
                .count()
        };
        if let Some(missing) = [Placeholder::Subject, Placeholder::Time]
            .into_iter()
            .find(|&p| count(p) == 0)
        {
            return Err(format!("the template needs `{missing}`"));
        }
        if let Some((twice, _)) = pieces
            .iter()
            .find(|(placeholder, _)| count(*placeholder) > 1)
        {
            return Err(format!("`{twice}` appears twice"));
        }
        let mut inner = pieces.iter().rev().skip(1);
        if let Some((joined, _)) = inner.find(|(_, after)| after.chars().all(char::is_alphanumeric))
        {
            return Err(format!(
                "a delimiter must follow `{joined}`, or its end cannot be found"
            ));
        }
        if template.is_xml() && template.0.contains("<!") {
            return Err(
                "an XML template cannot have a DOCTYPE, a comment or a CDATA section".to_owned(),
            );
        }
        Ok(template)
    }
}
