//! Who may delegate what.

use serde::Deserialize;

/// The `[partners.NAME.delegation]` section.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PartnerDelegationSettings {
    /// Whether this provider may pass part of a hand-off's grant to a subcontractor.
    pub may_delegate: bool,
}
