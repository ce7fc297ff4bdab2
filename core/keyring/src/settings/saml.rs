//! How SAML is spoken with one partner.

use serde::Deserialize;

/// The `[partners.NAME.saml]` section.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SamlSettings {}
