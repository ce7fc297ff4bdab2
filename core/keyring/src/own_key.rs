//! One of our own keys, with its certificate and its place in a rollover.

use std::path::Path;

use crate::settings::KeyEntry;
use crate::{Certificate, Partner, PrivateKey, Progress};

named_enum! {
    /// A key's place in its set.
    #[non_exhaustive]
    pub enum Stage as "stage" {
        /// In use, except with partners that have been switched to the next key.
        Primary = "primary",
        /// The next key, not yet in our metadata.
        Staged = "staged",
        /// The next key, in our metadata beside the primary.
        Published = "published",
        /// A decryption key kept for older partners. It is never published.
        Extra = "extra",
    }
}

/// One of our keys.
#[derive(Clone, Debug)]
pub struct OwnKey {
    pub(crate) entry: KeyEntry,
    pub(crate) certificate: Certificate,
    pub(crate) chain: Vec<Certificate>,
    pub(crate) private_key: PrivateKey,
}

impl OwnKey {
    /// Its certificate.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// The certificate's issuers, nearest first. A self-signed certificate has none.
    pub fn chain(&self) -> &[Certificate] {
        &self.chain
    }

    /// The key itself.
    pub fn private_key(&self) -> &PrivateKey {
        &self.private_key
    }

    /// Its place in its set.
    pub fn stage(&self) -> Stage {
        self.entry.stage
    }

    /// How far `partner` has come with this key, if it is a next key and they have confirmed it.
    #[doc(hidden)]
    pub fn progress(&self, partner: &Partner) -> Option<&Progress> {
        self.entry.partners.get(partner.name())
    }

    /// Whether `partner` has been switched to this key.
    pub fn is_switched(&self, partner: &Partner) -> bool {
        self.progress(partner)
            .is_some_and(|progress| progress.switched_at.is_some())
    }

    /// The key's file, relative to the directory, unless the key is in a token.
    pub fn file(&self) -> Option<&Path> {
        self.entry.key.as_deref()
    }

    /// The certificate's file, relative to the directory.
    pub fn certificate_file(&self) -> &Path {
        &self.entry.certificate
    }

    /// The key's label in the PKCS#11 token, if it lives there.
    pub fn hsm_label(&self) -> Option<&str> {
        self.entry.hsm_key.as_deref()
    }

    /// Whether the key's file is encrypted.
    pub fn is_encrypted(&self) -> bool {
        self.entry.encrypted
    }

    /// The id of the one partner that it serves, if it is a legacy key that is reserved.
    pub fn reserved_for(&self) -> Option<&str> {
        self.entry.reserved_for.as_deref()
    }

    /// Whether it is the decryption key that the directory was made with.
    pub(crate) fn is_imported(&self) -> bool {
        self.entry.imported
    }

    pub(crate) fn is_next(&self) -> bool {
        matches!(self.stage(), Stage::Staged | Stage::Published)
    }
}
