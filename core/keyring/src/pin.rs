//! What is trusted for one partner and one use.

use jiff::Timestamp;

use crate::{Certificate, Fingerprint, Role, Usage};

/// Something trusted for one partner and one use.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pin {
    /// What it is trusted for.
    pub usage: Usage,
    /// The one role in which it may sign; `None` for either.
    pub role: Option<Role>,
    pub(crate) pinned: Pinned,
    /// Who confirmed the fingerprint.
    pub confirmed_by: String,
    /// When they did.
    pub confirmed_at: Timestamp,
}

/// The kinds of thing that can be pinned. Only the methods of [`Pin`] look inside, and their
/// callers assume no certificate, so a bare key or a shared secret is one more variant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Pinned {
    Certificate(Certificate),
}

impl Pin {
    /// What the operator confirmed.
    pub fn fingerprint(&self) -> Fingerprint {
        match &self.pinned {
            Pinned::Certificate(certificate) => certificate.fingerprint(),
        }
    }

    /// The certificate, if that is what is pinned.
    pub fn certificate(&self) -> Option<&Certificate> {
        match &self.pinned {
            Pinned::Certificate(certificate) => Some(certificate),
        }
    }
}
