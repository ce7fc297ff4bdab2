//! A parsed certificate.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::path::Path;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::Timestamp;
use x509_parser::certificate::X509Certificate;
use x509_parser::prelude::FromDer;
use x509_parser::time::ASN1Time;

use super::{name, signed};
use crate::{Bundle, Error, Fingerprint, PublicKey, SignatureAlgorithm, load};

/// An X.509 certificate. Clones are cheap.
///
/// Parsing one says nothing about trusting it: that comes from a pin.
#[derive(Clone)]
pub struct Certificate(Arc<Inner>);

struct Inner {
    der: Vec<u8>,
    base64: String,
    fingerprint: Fingerprint,
    public_key: PublicKey,
    subject: String,
    issuer: String,
    serial: String,
    not_before: Timestamp,
    not_after: Timestamp,
    alt_names: Vec<String>,
    version: u32,
    issuing_depth: Option<u32>,
}

impl Certificate {
    /// Reads exactly one DER certificate.
    pub fn from_der(der: &[u8]) -> Result<Self, Error> {
        let (rest, parsed) = X509Certificate::from_der(der)
            .map_err(|error| Error::malformed("certificate", error))?;
        if !rest.is_empty() {
            return Err(Error::malformed(
                "certificate",
                format!("{} bytes follow it", rest.len()),
            ));
        }
        let serial = match parsed.raw_serial() {
            [0, magnitude @ ..] if !magnitude.is_empty() => magnitude,
            serial => serial,
        };
        Ok(Self(Arc::new(Inner {
            der: der.to_vec(),
            base64: STANDARD.encode(der),
            fingerprint: Fingerprint::of(der),
            public_key: PublicKey::from_spki(parsed.public_key().raw)?,
            subject: name::display(parsed.subject()),
            issuer: name::display(parsed.issuer()),
            serial: hex::encode_upper(serial),
            not_before: timestamp(parsed.validity().not_before),
            not_after: timestamp(parsed.validity().not_after),
            alt_names: name::alt_names(
                parsed
                    .iter_extensions()
                    .map(|extension| extension.parsed_extension()),
            ),
            version: parsed.version().0.saturating_add(1),
            issuing_depth: issuing_depth(&parsed),
        })))
    }

    /// Reads a file in any form that [`Bundle`] knows, and returns the leaf if it holds a chain.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Bundle::read(path, None)?
            .certificate()
            .cloned()
            .map_err(|error| error.in_file(path))
    }

    /// The DER encoding.
    pub fn der(&self) -> &[u8] {
        &self.0.der
    }

    /// The DER encoding in base64, on one line.
    pub fn base64(&self) -> &str {
        &self.0.base64
    }

    /// The PEM encoding.
    pub fn to_pem(&self) -> String {
        load::armor("CERTIFICATE", self.der())
    }

    /// The fingerprint of the DER encoding, as OpenSSL prints it.
    pub fn fingerprint(&self) -> Fingerprint {
        self.0.fingerprint
    }

    /// The subject's key.
    pub fn public_key(&self) -> &PublicKey {
        &self.0.public_key
    }

    /// The subject's name, safe to print.
    pub fn subject(&self) -> &str {
        &self.0.subject
    }

    /// The issuer's name, safe to print.
    pub fn issuer(&self) -> &str {
        &self.0.issuer
    }

    /// The serial number in upper-case hexadecimal.
    pub fn serial(&self) -> &str {
        &self.0.serial
    }

    /// The start of the validity period.
    pub fn not_before(&self) -> Timestamp {
        self.0.not_before
    }

    /// The end of the validity period.
    pub fn not_after(&self) -> Timestamp {
        self.0.not_after
    }

    /// Whether `time` lies in the validity period.
    pub fn is_valid_at(&self, time: Timestamp) -> bool {
        (self.not_before()..=self.not_after()).contains(&time)
    }

    /// The subject alternative names, like `DNS:bank.example`.
    pub fn alt_names(&self) -> &[String] {
        &self.0.alt_names
    }

    /// The X.509 version, from 1 to 3.
    pub fn version(&self) -> u32 {
        self.0.version
    }

    /// Whether it is marked as one that may issue others.
    pub fn is_authority(&self) -> bool {
        self.0.issuing_depth.is_some()
    }

    /// The algorithm its issuer signed with, if it is one this crate knows.
    pub fn signature_algorithm(&self) -> Option<SignatureAlgorithm> {
        signed::algorithm(self.der())
    }

    /// Whether it names `issuer` as its issuer and bears that key's signature.
    pub fn is_signed_by(&self, issuer: &Self) -> bool {
        self.issuer().eq_ignore_ascii_case(issuer.subject())
            && signed::verify(self.der(), issuer.public_key()).is_ok()
    }

    /// How many authorities may stand below this one, if it is one.
    pub(super) fn issuing_depth(&self) -> Option<u32> {
        self.0.issuing_depth
    }
}

/// RFC 5280, sections 4.2.1.3 and 4.2.1.9.
fn issuing_depth(certificate: &X509Certificate<'_>) -> Option<u32> {
    let constraints = certificate.basic_constraints().ok()??.value;
    let signs_certificates = certificate
        .key_usage()
        .ok()?
        .is_none_or(|usage| usage.value.key_cert_sign());
    (constraints.ca && signs_certificates)
        .then(|| constraints.path_len_constraint.unwrap_or(u32::MAX))
}

/// RFC 5280 spells "never expires" as the last second of 9999, just past what a `Timestamp` holds.
fn timestamp(time: ASN1Time) -> Timestamp {
    Timestamp::from_second(time.timestamp()).unwrap_or(Timestamp::MAX)
}

impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint() == other.fingerprint()
    }
}

impl Eq for Certificate {}

impl Hash for Certificate {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fingerprint().hash(state);
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Certificate({}, {})",
            self.subject(),
            self.fingerprint().short()
        )
    }
}
