//! "B speaks for A regarding T."

use crate::{Principal, Tag, Validity};

/// What a grant says or a proof concludes. Holding one proves nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statement {
    /// Whose authority is passed on.
    pub issuer: Principal,
    /// Who speaks for the issuer.
    pub subject: Principal,
    /// Regarding which requests.
    pub tag: Tag,
    /// When.
    pub validity: Validity,
    /// Whether the subject may pass the authority on. It may always sign its own requests.
    pub delegable: bool,
}

impl Statement {
    pub(crate) fn unrestricted(issuer: Principal, subject: Principal) -> Self {
        Self {
            issuer,
            subject,
            tag: Tag::all(),
            validity: Validity::ALWAYS,
            delegable: true,
        }
    }
}
