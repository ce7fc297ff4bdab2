//! Live sign-on and logout with other SAML stacks.
