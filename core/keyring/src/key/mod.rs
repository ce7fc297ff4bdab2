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

use crate::{Digest, KeyTransport};

mod oid {
    use der::oid::ObjectIdentifier as Oid;

    pub(super) const RSA: Oid = Oid::new_unwrap("1.2.840.113549.1.1.1");
    pub(super) const EC: Oid = Oid::new_unwrap("1.2.840.10045.2.1");
    pub(super) const P256: Oid = Oid::new_unwrap("1.2.840.10045.3.1.7");
    pub(super) const P384: Oid = Oid::new_unwrap("1.3.132.0.34");
    pub(super) const P521: Oid = Oid::new_unwrap("1.3.132.0.35");
    pub(super) const ED25519: Oid = Oid::new_unwrap("1.3.101.112");
}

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
