#![no_main]

tessera_fuzz::target!(SAML2);
