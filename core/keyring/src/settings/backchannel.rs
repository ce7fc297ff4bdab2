//! The back channel's settings.

use serde::Deserialize;

/// The `[backchannel]` section.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct BackchannelSettings {}

/// The `[partners.NAME.backchannel]` section.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PartnerBackchannelSettings {}
