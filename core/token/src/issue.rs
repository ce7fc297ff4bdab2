//! From claims to the form that the browser posts.

use std::fmt;

use jiff::Timestamp;
use tessera_keyring::{
    Allowance, Certificate, Directory, Fingerprint, Format, KeyTransport, Partner, Unfit, Usage,
};
use tessera_xml::encryption::{self, Cipher};
use tessera_xml::{Quoted, base64};

use crate::message::Outbound;
use crate::signer::Signing;
use crate::{
    Claims, MAX_TOKEN_BYTES, Signer, SignerError, formats::legacy, formats::native, formats::saml,
};

/// Writes, signs and encrypts `claims` in the partner's format.
///
/// `evidence` goes to the signer and not into the token. Certificates must be valid at
/// [`Claims::issued_at`].
pub fn issue(
    claims: &Claims,
    evidence: &[u8],
    directory: &Directory,
    partner: &Partner,
    signer: &dyn Signer,
) -> Result<Issued, IssueError> {
    claims.check(directory, partner)?;
    let certificate = signer
        .certificate(directory, partner)
        .map_err(IssueError::Signer)?;
    IssueError::require_fit(partner, &certificate, claims.issued_at)?;

    let signing = Signing {
        directory,
        partner,
        claims,
        evidence,
        signer,
        certificate,
    };
    let rendered = match partner.format() {
        Format::Native => native::render(&signing)?,
        Format::Saml2 => saml::render(&signing)?,
        Format::Legacy => legacy::render(&signing)?,
        _ => return Err(IssueError::layout(partner, "its format is unknown")),
    };
    let value = base64::encode(&rendered.bytes);
    if value.len() > MAX_TOKEN_BYTES {
        return Err(IssueError::TooLarge { size: value.len() });
    }
    Ok(Issued {
        action: claims.recipient.clone(),
        field: rendered.field,
        value,
        other_fields: rendered.other_fields,
        signed_by: signing.certificate.fingerprint(),
    })
}

/// A token, ready to be posted. Until it expires it is a bearer credential: do not log `value`.
#[derive(Clone)]
#[non_exhaustive]
pub struct Issued {
    /// The URL to post to.
    pub action: String,
    /// The name of the form field.
    pub field: String,
    /// The token, in base64.
    pub value: String,
    /// Fixed fields that the partner wants in the same form.
    pub other_fields: Vec<(String, String)>,
    /// The certificate whose key signed.
    pub signed_by: Fingerprint,
}

impl Issued {
    /// The whole form, with the `RelayState` of the request that it answers.
    pub fn into_post(self, relay_state: Option<&str>) -> Outbound {
        let mut fields = vec![(self.field, self.value)];
        fields.extend(self.other_fields);
        Outbound::post(self.action, fields, relay_state)
    }
}

impl fmt::Debug for Issued {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Issued")
            .field("action", &self.action)
            .field("field", &self.field)
            .field("signed_by", &self.signed_by)
            .finish_non_exhaustive()
    }
}

/// What a format makes of the claims, before base64.
pub(crate) struct Rendered {
    pub(crate) field: String,
    pub(crate) bytes: Vec<u8>,
    pub(crate) other_fields: Vec<(String, String)>,
}

impl Rendered {
    pub(crate) fn xml(field: &str, xml: String) -> Self {
        Self {
            field: field.to_owned(),
            bytes: xml.into_bytes(),
            other_fields: Vec::new(),
        }
    }
}

/// AES-256-GCM, unless the partner has no key for it and may go without.
pub(crate) fn default_cipher(partner: &Partner) -> Option<Cipher> {
    let has_key = partner.certificates(Usage::Encryption).next().is_some();
    (has_key || !partner.allows(Allowance::Unencrypted)).then_some(Cipher::Aes256Gcm)
}

pub(crate) fn encrypt(
    signing: &Signing<'_>,
    xml: &str,
    transport: KeyTransport,
    cipher: Cipher,
) -> Result<String, IssueError> {
    IssueError::require(signing.partner, transport.needs())?;
    IssueError::require(signing.partner, cipher.needs())?;
    let certificate = signing
        .partner
        .encryption_certificate(signing.claims.issued_at)?;
    Ok(encryption::encrypt(
        xml.as_bytes(),
        certificate,
        transport,
        cipher,
    )?)
}

/// Why no token or message was made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its fields")]
pub enum IssueError {
    /// The application passed an attribute that this partner may not see.
    #[error(
        "the attribute {} is not released to `{partner}` (released: {}); leave it out, or add it to partners.{partner}.release",
        Quoted(attribute),
        if released.is_empty() { "none".to_owned() } else { released.join(", ") }
    )]
    NotReleased {
        partner: String,
        attribute: String,
        released: Vec<String>,
    },
    /// The partner names users by e-mail address, and none was passed.
    #[error(
        "`{partner}` names users by e-mail address; pass exactly one in the attribute `{attribute}`"
    )]
    NoEmail { partner: String, attribute: String },
    /// The claims would make a token that no receiver should accept.
    #[error("the claims are invalid: {problem}")]
    InvalidClaims { problem: &'static str },
    /// A value cannot be written in the partner's format.
    #[error("a value cannot be written: {0}")]
    Unwritable(#[from] tessera_xml::Error),
    /// Receivers would refuse the token unread.
    #[error(
        "the token would be {size} bytes, over the limit of {MAX_TOKEN_BYTES}; send bulk data over the back channel"
    )]
    TooLarge { size: usize },
    /// The handle is too long.
    #[error(
        "RelayState is {size} bytes, over the limit of {limit}; keep the state here and send a handle"
    )]
    RelayStateTooLong { size: usize, limit: usize },
    /// The partner's entry lacks the URL for this message.
    #[error("`{partner}` has no {setting}; pin its metadata, or set partners.{partner}.{setting}")]
    NoEndpoint {
        partner: String,
        setting: &'static str,
    },
    /// The partner's settings ask for something weak that it has not been allowed.
    #[error(
        "the settings of `{partner}` need the allowance `{allowance}`; change them, or add it to partners.{partner}.allow"
    )]
    Policy {
        partner: String,
        allowance: Allowance,
    },
    /// The partner's settings describe a layout that cannot be written.
    #[error("the layout for `{partner}` cannot be written: {problem}")]
    Layout { partner: String, problem: String },
    /// Our signing certificate is out of date, or too weak for this partner.
    #[error("our signing certificate cannot serve `{partner}`: {cause}; see `certtool status`")]
    OwnCertificate { partner: String, cause: Unfit },
    /// A key or a pin is missing or cannot be used.
    #[error(transparent)]
    Keyring(#[from] tessera_keyring::Error),
    /// The signer failed or refused.
    #[error("no signature was given: {0}")]
    Signer(SignerError),
}

impl IssueError {
    /// Whether the signer or a key failed, so that the same call may succeed later.
    pub fn is_unavailable(&self) -> bool {
        matches!(self, Self::Signer(_))
    }

    pub(crate) fn layout(partner: &Partner, problem: impl Into<String>) -> Self {
        Self::Layout {
            partner: partner.name().to_owned(),
            problem: problem.into(),
        }
    }

    pub(crate) fn no_endpoint(partner: &Partner, setting: &'static str) -> Self {
        Self::NoEndpoint {
            partner: partner.name().to_owned(),
            setting,
        }
    }

    pub(crate) fn require(partner: &Partner, needed: Option<Allowance>) -> Result<(), Self> {
        match needed.filter(|&allowance| !partner.allows(allowance)) {
            Some(allowance) => Err(Self::Policy {
                partner: partner.name().to_owned(),
                allowance,
            }),
            None => Ok(()),
        }
    }

    pub(crate) fn require_fit(
        partner: &Partner,
        ours: &Certificate,
        now: Timestamp,
    ) -> Result<(), Self> {
        let partner_name = || partner.name().to_owned();
        partner
            .admits(ours, now)
            .map_err(|cause| Self::OwnCertificate {
                partner: partner_name(),
                cause,
            })
    }
}
