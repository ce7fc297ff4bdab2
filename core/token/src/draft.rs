//! The unsigned form of a token, for signers that rebuild what they are asked to sign and for
//! tools that test a partner.

use serde::{Deserialize, Serialize};
use tessera_keyring::settings::{KeyPadding, NameIdKind, Renaming, RsaDigest};
use tessera_keyring::{Certificate, Digest, Format, KeyTransport, Partner, SignatureAlgorithm};
use tessera_xml::encryption::{Cipher, OAEP};
use tessera_xml::signature::SignedInfo;

use crate::issue::default_cipher;
use crate::{Claims, IssueError, formats::native, formats::saml};

/// All that shapes a signed token or assertion besides its claims. It may be stored.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Layout {
    format: Format,
    digest: RsaDigest,
    pub(crate) name_id: NameIdKind,
    pub(crate) rename: Renaming,
}

impl Layout {
    /// The layout of our tokens for this partner.
    pub fn of(partner: &Partner) -> Self {
        let saml = partner.saml();
        Self {
            format: partner.format(),
            digest: saml.digest,
            name_id: saml.name_id,
            rename: saml.rename.clone(),
        }
    }

    /// The algorithm with which the key of `signer` signs XML in this layout.
    pub fn algorithm(&self, signer: &Certificate) -> SignatureAlgorithm {
        match (self.format, signer.public_key().signature_algorithm()) {
            (Format::Saml2, SignatureAlgorithm::RsaPkcs1(_)) => {
                SignatureAlgorithm::RsaPkcs1(digest(self.digest))
            }
            (_, default) => default,
        }
    }

    /// The [`crate::SignRequest::bytes`] of the native token or SAML assertion for these claims.
    ///
    /// Every field is escaped, but whether the claims are true is for the caller to check.
    pub fn bytes_to_sign(
        &self,
        claims: &Claims,
        signer: &Certificate,
    ) -> Result<Vec<u8>, IssueError> {
        let unsigned = match self.format {
            Format::Native => native::write(claims)?,
            Format::Saml2 => saml::write_assertion(claims, self)?,
            _ => {
                return Err(IssueError::InvalidClaims {
                    problem: "a legacy payload cannot be rebuilt",
                });
            }
        };
        let info = SignedInfo::over(&unsigned.xml, &unsigned.id, self.algorithm(signer))?;
        Ok(info.as_bytes().to_vec())
    }
}

/// What `issue` would sign and encrypt. Being unsigned, it is accepted nowhere.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Draft {
    /// The native token or the SAML assertion, whose `ID` is the claims' id.
    pub token: String,
    /// Whether `token` would be signed.
    pub signs_token: bool,
    /// How it would then be encrypted with XML Encryption.
    pub encryption: Option<(KeyTransport, Cipher)>,
    /// The SAML response that would carry it.
    pub response: Option<ResponseDraft>,
}

/// A SAML response with a gap for its assertion.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ResponseDraft {
    /// Its `ID`.
    pub id: String,
    /// The text before the gap.
    pub before: String,
    /// The text after the gap.
    pub after: String,
    /// Whether it would be signed.
    pub signed: bool,
}

impl Draft {
    /// Writes the claims as they are, without checking them.
    pub fn new(claims: &Claims, partner: &Partner) -> Result<Self, IssueError> {
        let (token, encryption) = match partner.format() {
            Format::Native => (
                native::write(claims)?.xml,
                default_cipher(partner).map(|cipher| (OAEP, cipher)),
            ),
            Format::Saml2 => return saml::draft(claims, partner),
            _ => {
                return Err(IssueError::layout(
                    partner,
                    "it is not XML Signature; use LegacyDraft",
                ));
            }
        };
        Ok(Self {
            token,
            signs_token: true,
            encryption,
            response: None,
        })
    }
}

pub(crate) fn digest(setting: RsaDigest) -> Digest {
    match setting {
        RsaDigest::Sha256 => Digest::Sha256,
        RsaDigest::Sha384 => Digest::Sha384,
        RsaDigest::Sha512 => Digest::Sha512,
        RsaDigest::Sha1 => Digest::Sha1,
    }
}

pub(crate) fn transport(setting: KeyPadding) -> KeyTransport {
    match setting {
        KeyPadding::Oaep => OAEP,
        KeyPadding::OaepSha256 => KeyTransport::Oaep {
            digest: Digest::Sha256,
            mgf: Digest::Sha256,
        },
        KeyPadding::Rsa1_5 => KeyTransport::Pkcs1v15,
    }
}
