//! SAML 2.0 metadata: what partners exchange before they pin each other.
