//! Validation against an XML Schema 1.0.

pub use tessera_xml::Schema;
