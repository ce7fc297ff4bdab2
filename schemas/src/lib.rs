//! The XML schemas of Tessera's wire formats.

/// The native sign-on token, before it is encrypted.
pub const TOKEN: &str = include_str!("../token-1.xsd");
