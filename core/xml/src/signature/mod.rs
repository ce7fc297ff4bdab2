//! Enveloped XML Signature, in the narrow profile of SAML 2.0 core, section 5.4.
//!
//! A signature is a direct child of the element it signs and has one reference, to that element's
//! `ID`. The only transforms are the enveloped one and a canonical form. `KeyInfo` is never read.

mod algorithm;
mod create;
mod verify;

pub(crate) use algorithm::digest_from_uri;
pub use algorithm::{algorithm_from_uri, algorithm_uri};
pub use create::{SignedInfo, sign, write_key_info};
pub(crate) use verify::named;
pub use verify::{Signature, SignatureError};
