//! `[partners.NAME.saml]`: what a SAML 2.0 partner wants and what we ask of it.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::{Digest, KeyTransport};

/// How SAML messages to and from one partner are shaped.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SamlSettings {
    /// Which parts of our responses are signed.
    pub sign: SignedParts,
    /// The digest of our RSA signatures.
    pub digest: Digest,
    /// How our assertions are encrypted. Unset, it is AES-256-GCM, or nothing for a partner with
    /// no encryption certificate and the `unencrypted` allowance.
    pub encryption: Option<SamlEncryption>,
    /// How the content key travels.
    pub key_transport: KeyPadding,
    /// The kind of name id that we issue.
    pub name_id: NameIdKind,
    /// The attribute whose value is the subject when `name_id` is `email`.
    pub email_attribute: String,
    /// Our attribute names, each with the partner's name for it.
    pub rename: Renaming,
    /// Refuses this provider's sign-on requests unless they are signed.
    pub require_signed_requests: bool,
    /// Refuses this identity provider's responses unless they are signed as a whole, so that
    /// nothing is decrypted under its allowances for anyone else.
    pub require_signed_responses: bool,
    /// Accepts responses from this identity provider that answer no request of ours.
    pub accept_unsolicited: bool,
    /// Sign-in methods to ask this identity provider for, one of which it must then report.
    pub request_methods: Vec<String>,
}

impl Default for SamlSettings {
    fn default() -> Self {
        Self {
            sign: SignedParts::Both,
            digest: Digest::Sha256,
            encryption: None,
            key_transport: KeyPadding::Oaep,
            name_id: NameIdKind::Persistent,
            email_attribute: "email".to_owned(),
            rename: Renaming::default(),
            require_signed_requests: false,
            require_signed_responses: false,
            accept_unsolicited: true,
            request_methods: Vec::new(),
        }
    }
}

/// Which parts of a response carry a signature.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SignedParts {
    /// The assertion, and the response around it.
    Both,
    /// Only the assertion.
    Assertion,
    /// Only the response.
    Response,
}

/// The encryption of an assertion.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SamlEncryption {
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

/// The RSA padding under which a content key travels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum KeyPadding {
    /// OAEP with SHA-1, which every implementation reads.
    Oaep,
    /// OAEP with SHA-256 for both the digest and the mask.
    OaepSha256,
    /// PKCS#1 v1.5, which needs the `rsa1_5` allowance.
    #[serde(rename = "rsa1_5")]
    Rsa1_5,
}

impl KeyPadding {
    /// The algorithm that it names.
    pub fn transport(self) -> KeyTransport {
        match self {
            Self::Oaep => KeyTransport::OAEP,
            Self::OaepSha256 => KeyTransport::OAEP_SHA256,
            Self::Rsa1_5 => KeyTransport::Pkcs1v15,
        }
    }
}

/// What kind of name a subject is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NameIdKind {
    /// The partner's subject, the same at every sign-on.
    Persistent,
    /// A random value, new at every sign-on.
    Transient,
    /// The user's e-mail address.
    Email,
    /// The partner's subject, with no claim about its kind.
    Unspecified,
}

/// A one-to-one mapping between our attribute names and a partner's.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "BTreeMap<String, String>")]
pub struct Renaming(BTreeMap<String, String>);

impl Renaming {
    /// The partner's name for one of our attributes.
    pub fn theirs<'a>(&'a self, ours: &'a str) -> &'a str {
        self.0.get(ours).map_or(ours, String::as_str)
    }

    /// Our name for one of the partner's attributes.
    pub fn ours<'a>(&'a self, theirs: &'a str) -> &'a str {
        let renamed = self.0.iter().find(|(_, name)| *name == theirs);
        renamed.map_or(theirs, |(ours, _)| ours)
    }
}

impl TryFrom<BTreeMap<String, String>> for Renaming {
    type Error = String;

    fn try_from(names: BTreeMap<String, String>) -> Result<Self, String> {
        let mut seen = BTreeSet::new();
        for (ours, theirs) in &names {
            if ours.is_empty() || theirs.is_empty() {
                return Err("an attribute name is empty".to_owned());
            }
            if !seen.insert(theirs) {
                return Err(format!("two attributes are renamed to `{theirs}`"));
            }
        }
        Ok(Self(names))
    }
}
