//! What a person shows to each authority.

use std::collections::BTreeMap;

use tessera_keyring::PrivateKey;
use tessera_threshold::{Bytes, Statement};

use super::Device;
use crate::Error;
use crate::checks::{key, password, totp};

/// Passwords, codes and keys, by authority. Each authority is sent only its own.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Proofs {
    sent: BTreeMap<String, BTreeMap<String, Bytes>>,
    keys: BTreeMap<String, PrivateKey>,
    pub(super) device: Option<Device>,
}

impl Proofs {
    /// Nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// The password at `authority`. An authority sees it, so each needs a different one.
    pub fn password(self, authority: &str, password: &str) -> Self {
        self.other(authority, password::NAME, password.as_bytes())
    }

    /// The one-time code for `authority`.
    pub fn code(self, authority: &str, code: &str) -> Self {
        self.other(authority, totp::NAME, code.as_bytes())
    }

    /// The key that is registered at `authority`. It only signs, so one key may serve at all.
    pub fn key(mut self, authority: &str, key: PrivateKey) -> Self {
        self.keys.insert(authority.to_owned(), key);
        self
    }

    /// The proof for an application's own check.
    pub fn other(mut self, authority: &str, check: &str, proof: &[u8]) -> Self {
        self.sent
            .entry(authority.to_owned())
            .or_default()
            .insert(check.to_owned(), Bytes::new(proof));
        self
    }

    /// The browser for which a portal asks. A person's own client needs none: its
    /// [`KnownAuthorities`](crate::KnownAuthorities) serve the purpose.
    pub fn device(mut self, device: Device) -> Self {
        self.device = Some(device);
        self
    }

    pub(super) fn for_authority(
        &self,
        authority: &str,
        statement: &Statement,
    ) -> Result<BTreeMap<String, Bytes>, Error> {
        let mut proofs = self.sent.get(authority).cloned().unwrap_or_default();
        if let Some(registered) = self.keys.get(authority) {
            proofs.insert(
                key::NAME.to_owned(),
                key::prove(registered, authority, statement)?,
            );
        }
        Ok(proofs)
    }
}
