//! The one table of algorithms: what each is called in settings, in X.509 and in XML.
//!
//! The URIs are those of XML Signature 1.1, XML Encryption 1.1 and RFC 9231.

use aws_lc_rs::{aead, cipher, digest};

use super::Digest::{self, Sha1, Sha256, Sha384, Sha512};
use super::cipher::Mode::{self, Cbc, Gcm};
use super::{Cipher, KeyTransport, SignatureAlgorithm};

type Text = &'static str;

impl SignatureAlgorithm {
    /// Its name, OID and URI. In X.509, PSS is one OID with the digest as a parameter.
    #[rustfmt::skip]
    pub(crate) fn row(self) -> (Text, Option<Text>, Option<Text>) {
        match self {
            Self::RsaPkcs1(Sha1) => ("rsa-sha1", Some("1.2.840.113549.1.1.5"), Some("http://www.w3.org/2000/09/xmldsig#rsa-sha1")),
            Self::RsaPkcs1(Sha256) => ("rsa-sha256", Some("1.2.840.113549.1.1.11"), Some("http://www.w3.org/2001/04/xmldsig-more#rsa-sha256")),
            Self::RsaPkcs1(Sha384) => ("rsa-sha384", Some("1.2.840.113549.1.1.12"), Some("http://www.w3.org/2001/04/xmldsig-more#rsa-sha384")),
            Self::RsaPkcs1(Sha512) => ("rsa-sha512", Some("1.2.840.113549.1.1.13"), Some("http://www.w3.org/2001/04/xmldsig-more#rsa-sha512")),
            Self::RsaPss(Sha1) => ("rsa-pss-sha1", None, None),
            Self::RsaPss(Sha256) => ("rsa-pss-sha256", None, Some("http://www.w3.org/2007/05/xmldsig-more#sha256-rsa-MGF1")),
            Self::RsaPss(Sha384) => ("rsa-pss-sha384", None, Some("http://www.w3.org/2007/05/xmldsig-more#sha384-rsa-MGF1")),
            Self::RsaPss(Sha512) => ("rsa-pss-sha512", None, Some("http://www.w3.org/2007/05/xmldsig-more#sha512-rsa-MGF1")),
            Self::Ecdsa(Sha1) => ("ecdsa-sha1", Some("1.2.840.10045.4.1"), Some("http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha1")),
            Self::Ecdsa(Sha256) => ("ecdsa-sha256", Some("1.2.840.10045.4.3.2"), Some("http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256")),
            Self::Ecdsa(Sha384) => ("ecdsa-sha384", Some("1.2.840.10045.4.3.3"), Some("http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha384")),
            Self::Ecdsa(Sha512) => ("ecdsa-sha512", Some("1.2.840.10045.4.3.4"), Some("http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha512")),
            Self::Ed25519 => ("ed25519", Some("1.3.101.112"), Some("http://www.w3.org/2021/04/xmldsig-more#eddsa-ed25519")),
        }
    }
}

impl Digest {
    /// Its implementation, its OID, its URI, and the URI of MGF1 over it.
    #[rustfmt::skip]
    pub(crate) fn row(self) -> (&'static digest::Algorithm, Text, Text, Text) {
        match self {
            Sha1 => (&digest::SHA1_FOR_LEGACY_USE_ONLY, "1.3.14.3.2.26", "http://www.w3.org/2000/09/xmldsig#sha1", "http://www.w3.org/2009/xmlenc11#mgf1sha1"),
            Sha256 => (&digest::SHA256, "2.16.840.1.101.3.4.2.1", "http://www.w3.org/2001/04/xmlenc#sha256", "http://www.w3.org/2009/xmlenc11#mgf1sha256"),
            Sha384 => (&digest::SHA384, "2.16.840.1.101.3.4.2.2", "http://www.w3.org/2001/04/xmldsig-more#sha384", "http://www.w3.org/2009/xmlenc11#mgf1sha384"),
            Sha512 => (&digest::SHA512, "2.16.840.1.101.3.4.2.3", "http://www.w3.org/2001/04/xmlenc#sha512", "http://www.w3.org/2009/xmlenc11#mgf1sha512"),
        }
    }
}

impl Cipher {
    /// The length of its key, its implementation and its URI.
    #[rustfmt::skip]
    pub(super) fn row(self) -> (usize, Mode, Text) {
        match self {
            Self::Aes256Gcm => (32, Gcm(&aead::AES_256_GCM), "http://www.w3.org/2009/xmlenc11#aes256-gcm"),
            Self::Aes192Gcm => (24, Gcm(&aead::AES_192_GCM), "http://www.w3.org/2009/xmlenc11#aes192-gcm"),
            Self::Aes128Gcm => (16, Gcm(&aead::AES_128_GCM), "http://www.w3.org/2009/xmlenc11#aes128-gcm"),
            Self::Aes256Cbc => (32, Cbc(&cipher::AES_256), "http://www.w3.org/2001/04/xmlenc#aes256-cbc"),
            Self::Aes192Cbc => (24, Cbc(&cipher::AES_192), "http://www.w3.org/2001/04/xmlenc#aes192-cbc"),
            Self::Aes128Cbc => (16, Cbc(&cipher::AES_128), "http://www.w3.org/2001/04/xmlenc#aes128-cbc"),
        }
    }

    /// The identifier in `EncryptionMethod`.
    pub fn uri(self) -> Text {
        self.row().2
    }
}

impl KeyTransport {
    /// The identifier in `EncryptionMethod`.
    pub fn uri(self) -> Text {
        match self {
            Self::Oaep { mgf: Sha1, .. } => "http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p",
            Self::Oaep { .. } => "http://www.w3.org/2009/xmlenc11#rsa-oaep",
            Self::Pkcs1v15 => "http://www.w3.org/2001/04/xmlenc#rsa-1_5",
        }
    }
}

/// Kinds of key, curves and PSS.
pub(crate) mod oid {
    use der::oid::ObjectIdentifier as Oid;

    pub(crate) const RSA: Oid = Oid::new_unwrap("1.2.840.113549.1.1.1");
    pub(crate) const PSS: Oid = Oid::new_unwrap("1.2.840.113549.1.1.10");
    pub(crate) const EC: Oid = Oid::new_unwrap("1.2.840.10045.2.1");
    pub(crate) const P256: Oid = Oid::new_unwrap("1.2.840.10045.3.1.7");
    pub(crate) const P384: Oid = Oid::new_unwrap("1.3.132.0.34");
    pub(crate) const P521: Oid = Oid::new_unwrap("1.3.132.0.35");
    pub(crate) const ED25519: Oid = Oid::new_unwrap("1.3.101.112");
}
