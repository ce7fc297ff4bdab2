//! How long sessions last.

use serde::Deserialize;

/// The `[sessions]` section.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SessionSettings {}
