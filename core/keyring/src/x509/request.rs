//! A parsed PKCS#10 request.

use x509_parser::certification_request::X509CertificationRequest;
use x509_parser::prelude::FromDer;

use super::{name, signed};
use crate::{BadSignature, Error, Fingerprint, PublicKey, load};

/// A request for a certificate (RFC 2986).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CertificateRequest {
    der: Vec<u8>,
    subject: String,
    alt_names: Vec<String>,
    public_key: PublicKey,
}

impl CertificateRequest {
    /// Reads a DER request.
    pub fn from_der(der: &[u8]) -> Result<Self, Error> {
        let (_, parsed) = X509CertificationRequest::from_der(der)
            .map_err(|error| Error::malformed("certificate request", error))?;
        let info = &parsed.certification_request_info;
        let alt_names = name::alt_names(parsed.requested_extensions().into_iter().flatten());
        Ok(Self {
            der: der.to_vec(),
            subject: name::display(&info.subject),
            alt_names,
            public_key: PublicKey::from_spki(info.subject_pki.raw)?,
        })
    }

    /// The PEM encoding.
    pub fn to_pem(&self) -> String {
        load::armor("CERTIFICATE REQUEST", &self.der)
    }

    /// The fingerprint of the DER encoding.
    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint::of(&self.der)
    }

    /// The name asked for, safe to print.
    pub fn subject(&self) -> &str {
        &self.subject
    }

    /// The alternative names asked for, like `DNS:bank.example`.
    pub fn alt_names(&self) -> &[String] {
        &self.alt_names
    }

    /// The key to be certified.
    pub fn public_key(&self) -> &PublicKey {
        &self.public_key
    }

    /// Checks that the request is signed by its own key.
    pub fn verify(&self) -> Result<(), BadSignature> {
        signed::verify(&self.der, &self.public_key)
    }
}
