//! An older partner's token layout.

use serde::Deserialize;

/// The `[partners.NAME.legacy]` section.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LegacySettings {}
