//! The unsigned parts of a token, in one shape for all three formats.

use tessera_keyring::{Certificate, KeyTransport, Partner, SignatureAlgorithm};
use tessera_token::{AnyDraft, Claims, IssueError, Layout, LegacyDraft, formats};
use tessera_xml::encryption::Cipher;

#[derive(Debug)]
pub(super) struct Draft {
    /// The native token, the SAML assertion or the legacy payload.
    pub(super) content: Vec<u8>,
    pub(super) signs_content: bool,
    /// The SAML response, as yet with no assertion.
    pub(super) response: Option<String>,
    pub(super) signs_response: bool,
    pub(super) algorithm: SignatureAlgorithm,
    pub(super) encrypted: bool,
    /// How XML is encrypted; a legacy layout has its own ways.
    pub(super) encryption: Option<(KeyTransport, Cipher)>,
    pub(super) legacy: Option<LegacyDraft>,
}

impl Draft {
    pub(super) fn of(
        claims: &Claims,
        partner: &Partner,
        signer: &Certificate,
    ) -> Result<Self, IssueError> {
        Ok(
            match (formats::of(partner.format()).draft)(claims, partner)? {
                AnyDraft::Legacy(legacy) => Self {
                    content: legacy.payload.clone(),
                    signs_content: true,
                    response: None,
                    signs_response: false,
                    algorithm: legacy.algorithm,
                    encrypted: partner.legacy().encryption
                        != tessera_keyring::settings::LegacyEncryption::None,
                    encryption: None,
                    legacy: Some(legacy),
                },
                AnyDraft::Xml(draft) => Self {
                    content: draft.token.into_bytes(),
                    signs_content: draft.signs_token,
                    signs_response: draft
                        .response
                        .as_ref()
                        .is_some_and(|response| response.signed),
                    response: draft
                        .response
                        .map(|response| response.before + &response.after),
                    algorithm: Layout::of(partner).algorithm(signer),
                    encrypted: draft.encryption.is_some(),
                    encryption: draft.encryption,
                    legacy: None,
                },
            },
        )
    }
}
