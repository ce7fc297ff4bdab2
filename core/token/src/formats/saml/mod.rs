//! SAML 2.0 responses, for the Web Browser SSO profile (SAML 2.0 profiles, section 4.1).

mod assertion;
mod envelope;
mod method;
mod name_id;
mod render;
mod response;

pub(crate) use assertion::attribute_value;
pub(crate) use envelope::{Envelope, issuer};
pub(crate) use method::{class_of, is_among, is_weakest};
pub use name_id::NameId;
pub(crate) use name_id::can_issue;
pub(crate) use render::{draft, render, write_assertion};
pub(crate) use response::open;

pub(crate) const PROTOCOL: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
pub(crate) const ASSERTION: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
pub(crate) const VERSION: &str = "2.0";
pub(crate) const REQUEST_FIELD: &str = "SAMLRequest";
pub(crate) const RESPONSE_FIELD: &str = "SAMLResponse";
/// For an element whose parent does not use the prefix, as the exclusive canonical form has it.
pub(crate) const DECLARE_SAML: (&str, &str) = ("xmlns:saml", ASSERTION);
const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";
