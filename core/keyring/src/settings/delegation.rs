//! Who may delegate what.

use serde::Deserialize;

/// The `[delegation]` section.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DelegationSettings {}

/// The `[partners.NAME.delegation]` section.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PartnerDelegationSettings {}
