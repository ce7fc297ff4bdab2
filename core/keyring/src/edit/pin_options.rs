//! What an operator decides when pinning.

use crate::{Allowance, Allowances, Format};

/// What is decided about a partner beyond what its profile says. Whatever is left open stays as it was.
#[derive(Clone, Debug)]
#[must_use]
pub struct PinOptions {
    pub(super) confirmed_by: String,
    pub(super) format: Option<Format>,
    pub(super) issuer: Option<bool>,
    pub(super) allow: Option<Allowances>,
    pub(super) release: Option<Vec<String>>,
    pub(super) keep_others: bool,
    pub(super) standby: bool,
}

impl PinOptions {
    /// Names who checked the fingerprint with the partner.
    pub fn confirmed_by(who: impl Into<String>) -> Self {
        Self {
            confirmed_by: who.into(),
            format: None,
            issuer: None,
            allow: None,
            release: None,
            keep_others: false,
            standby: false,
        }
    }

    /// The token format. For a new partner the default is native if it runs Tessera, else SAML.
    pub fn format(self, format: Format) -> Self {
        Self {
            format: Some(format),
            ..self
        }
    }

    /// Whether the partner may sign users in. A new partner may only if its one role is a bank's.
    pub fn issuer(self, issuer: bool) -> Self {
        Self {
            issuer: Some(issuer),
            ..self
        }
    }

    /// The partner's allowances.
    pub fn allow(self, allowances: impl IntoIterator<Item = Allowance>) -> Self {
        Self {
            allow: Some(allowances.into_iter().collect()),
            ..self
        }
    }

    /// The attributes the partner may be told.
    pub fn release(self, attributes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            release: Some(attributes.into_iter().map(Into::into).collect()),
            ..self
        }
    }

    /// Keeps the earlier pins, behind the new ones. Otherwise the profile's certificates replace
    /// them, for each use that it has a certificate for.
    pub fn keep_others(self) -> Self {
        Self {
            keep_others: true,
            ..self
        }
    }

    /// Keeps the earlier pins ahead of the new ones, so that we go on encrypting to the old.
    pub fn standby(self) -> Self {
        Self {
            keep_others: true,
            standby: true,
            ..self
        }
    }
}
