//! The XML schemas of Tessera's wire formats.
