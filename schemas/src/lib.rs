//! The XML schemas of Tessera's wire formats.

/// The native sign-on token, before it is encrypted.
pub const TOKEN: &str = include_str!("../token-1.xsd");

/// The envelope of back-channel requests, replies and faults.
pub const ENVELOPE: &str = include_str!("../envelope-1.xsd");

/// The messages between providers and a circulator.
pub const METERING: &str = include_str!("../metering-1.xsd");
