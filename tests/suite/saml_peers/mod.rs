//! Live sign-on and logout on loopback, with other SAML stacks and with a real browser.

mod chromium;
mod python3_saml;
pub(crate) mod shibboleth;
mod simplesamlphp;
pub(crate) mod sites;
