//! Public and private keys.
//!
//! AWS-LC does the work wherever it can. The `rsa` crate fills in what AWS-LC leaves out.

mod ecdsa;
mod general_rsa;
#[cfg(feature = "pkcs11")]
pub(crate) mod hsm;
mod private;
mod public;
mod software;
mod wrap;

use aws_lc_rs::rsa as lc;
pub(crate) use general_rsa::verify_pss;
pub use private::PrivateKey;
pub use public::{BadSignature, PublicKey};
pub(crate) use software::{pkcs1_to_pkcs8, sec1_to_pkcs8};

use crate::algorithm::oid;
use crate::{Digest, KeyTransport};

/// AWS-LC's form of `transport`. It has one only for OAEP with a single digest.
fn fast_oaep(transport: KeyTransport) -> Option<&'static lc::OaepAlgorithm> {
    match transport {
        KeyTransport::Oaep { digest, mgf } if digest == mgf => Some(match digest {
            Digest::Sha1 => &lc::OAEP_SHA1_MGF1SHA1,
            Digest::Sha256 => &lc::OAEP_SHA256_MGF1SHA256,
            Digest::Sha384 => &lc::OAEP_SHA384_MGF1SHA384,
            Digest::Sha512 => &lc::OAEP_SHA512_MGF1SHA512,
        }),
        _ => None,
    }
}
