//! The token formats.

pub(crate) mod legacy;
pub(crate) mod native;
pub(crate) mod saml;
