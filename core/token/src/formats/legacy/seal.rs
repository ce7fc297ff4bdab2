//! Joining a payload to its signature, and encrypting the two.

use jiff::Timestamp;
use tessera_keyring::settings::{Placeholder, Sealing, SignatureText};
use tessera_keyring::{Allowance, KeyTransport, Partner, PublicKey};
use tessera_xml::base64;

use super::fields::{payload, placeholders};
use crate::{Claims, IssueError, LegacyDraft};

/// Each block costs its receiver a private-key operation.
pub(super) const MAX_BLOCKS: usize = 32;
/// RFC 8017, section 7.2.1: 117 bytes fit in a block at 1024 bits.
pub(super) const PADDING_BYTES: usize = 11;

impl LegacyDraft {
    /// Fills the partner's template with the claims as they are, without checking them.
    pub fn new(claims: &Claims, partner: &Partner) -> Result<Self, IssueError> {
        let placeholders = placeholders(partner.legacy())
            .map_err(|problem| IssueError::layout(partner, problem))?;
        IssueError::require(
            partner,
            (!placeholders.contains(&Placeholder::Audience)).then_some(Allowance::Unbound),
        )?;
        Ok(Self {
            payload: payload(claims, partner)?,
            algorithm: super::algorithm(partner),
        })
    }

    /// The payload and `signature` as the layout joins them, before encryption.
    pub fn join(&self, signature: &[u8], partner: &Partner) -> Vec<u8> {
        let settings = partner.legacy();
        [
            &self.payload,
            settings.signature_separator.as_bytes(),
            &write_signature(signature, settings.signature),
        ]
        .concat()
    }

    /// The token's bytes, before base64: joined, then encrypted to the partner.
    pub fn seal(
        &self,
        signature: &[u8],
        partner: &Partner,
        now: Timestamp,
    ) -> Result<Vec<u8>, IssueError> {
        let (sealing, plaintext) = (partner.legacy().sealing(), self.join(signature, partner));
        IssueError::require(partner, sealing.needs().iter())?;
        let key = || {
            partner
                .encryption_certificate(now)
                .map(|certificate| certificate.public_key())
        };
        match sealing {
            Sealing::Clear => {
                IssueError::require(partner, Some(Allowance::Unencrypted)).map(|()| plaintext)
            }
            Sealing::Blocks => blocks(&plaintext, key()?, partner),
            Sealing::Envelope(transport, cipher) => {
                let (content_key, wrapped) = transport.wrap_key(key()?, cipher.key_len())?;
                let body = cipher
                    .seal(&content_key, &plaintext)
                    .ok_or_else(|| IssueError::layout(partner, "AES encryption failed"))?;
                Ok([wrapped, body].concat())
            }
        }
    }
}

pub(super) fn write_signature(signature: &[u8], text: SignatureText) -> Vec<u8> {
    match text {
        SignatureText::Raw => signature.to_vec(),
        SignatureText::Base64 => base64::encode(signature).into_bytes(),
        SignatureText::Hex => hex::encode(signature).into_bytes(),
    }
}

fn blocks(plaintext: &[u8], key: &PublicKey, partner: &Partner) -> Result<Vec<u8>, IssueError> {
    let room = key
        .modulus_len()
        .and_then(|length| length.checked_sub(PADDING_BYTES))
        .filter(|&room| room > 0);
    let chunks =
        plaintext.chunks(room.ok_or_else(|| {
            IssueError::layout(partner, "it needs an RSA encryption certificate")
        })?);
    if chunks.len() > MAX_BLOCKS {
        let problem = format!(
            "it would take {} RSA blocks, and the limit is {MAX_BLOCKS}",
            chunks.len()
        );
        return Err(IssueError::layout(partner, problem));
    }
    let blocks = chunks.map(|chunk| key.encrypt(KeyTransport::Pkcs1v15, chunk));
    Ok(blocks.collect::<Result<Vec<_>, _>>()?.concat())
}
