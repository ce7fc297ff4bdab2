//! Making certificates and requests.

use std::time::Duration;

use der::asn1::{AnyRef, GeneralizedTime, OctetString, SetOfVec, UintRef, UtcTime};
use der::oid::{AssociatedOid, ObjectIdentifier as Oid};
use der::{DateTime, Decode, Encode, Sequence};
use jiff::{SignedDuration, Timestamp};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{
    BasicConstraints, ExtendedKeyUsage, KeyUsage, KeyUsages, SubjectAltName, SubjectKeyIdentifier,
};
use x509_cert::name::Name;
use x509_cert::request::{CertReqInfo, ExtensionReq, Version};
use x509_cert::spki::AlgorithmIdentifierRef;
use x509_cert::time::Time;

use super::{name, signed};
use crate::clock::shifted;
use crate::{Certificate, CertificateRequest, Digest, Error, PrivateKey, PublicKey, Usage, random};

const SERVER_AUTH: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.3.1");
const CLIENT_AUTH: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.3.2");

/// What a new certificate or request says.
#[derive(Clone, Debug)]
#[must_use]
pub struct CertificateTemplate {
    subject: Name,
    alt_names: Vec<GeneralName>,
    usage: Option<Usage>,
    validity: Option<(Timestamp, Timestamp)>,
    serial: Option<[u8; 16]>,
}

/// RFC 5280, section 4.1. The builder of `x509-cert` wants a signer whose type fixes the
/// algorithm, which a [`PrivateKey`] does not.
#[derive(Sequence)]
struct ToBeSigned<'a> {
    #[asn1(context_specific = "0")]
    version: u8,
    serial: UintRef<'a>,
    algorithm: AlgorithmIdentifierRef<'a>,
    issuer: Name,
    validity: Period,
    subject: Name,
    public_key: AnyRef<'a>,
    #[asn1(context_specific = "3")]
    extensions: Vec<Extension>,
}

#[derive(Sequence)]
struct Period {
    not_before: Time,
    not_after: Time,
}

impl CertificateTemplate {
    /// How long a certificate lasts unless told otherwise.
    pub const DEFAULT_DAYS: u32 = 730;

    /// Starts from a subject: `CN=a, O=b`, OpenSSL's `/O=b/CN=a`, or a plain common name.
    pub fn new(subject: &str) -> Result<Self, Error> {
        name::parse(subject).map(Self::with_subject)
    }

    /// Starts from the subject and alternative names of an existing certificate.
    pub fn like(certificate: &Certificate) -> Result<Self, Error> {
        let (_, parsed) = x509_parser::parse_x509_certificate(certificate.der())
            .map_err(|error| Error::malformed("certificate", error))?;
        let mut template = Self::with_subject(Name::from_der(parsed.subject().as_raw())?);
        template.alt_names = certificate
            .alt_names()
            .iter()
            .filter_map(|text| name::parse_alt_name(text).ok())
            .collect();
        Ok(template)
    }

    /// Replaces the subject; see [`Self::new`].
    pub fn subject(mut self, subject: &str) -> Result<Self, Error> {
        self.subject = name::parse(subject)?;
        Ok(self)
    }

    /// Limits the certificate to one use.
    pub fn usage(mut self, usage: Usage) -> Self {
        self.usage = Some(usage);
        self
    }

    /// Adds a host name, IP address, e-mail address or URI.
    pub fn alt_name(mut self, name: &str) -> Result<Self, Error> {
        let name = name::parse_alt_name(name)?;
        if !self.alt_names.contains(&name) {
            self.alt_names.push(name);
        }
        Ok(self)
    }

    /// Drops the alternative names.
    pub fn without_alt_names(mut self) -> Self {
        self.alt_names.clear();
        self
    }

    /// Sets the validity period, which a certificate must have and a request ignores.
    pub fn validity(mut self, from: Timestamp, until: Timestamp) -> Self {
        self.validity = Some((from, until));
        self
    }

    /// Makes the certificate last `days` from `now`. It starts a day early, so that a partner
    /// whose clock or time zone is off can use it at once.
    pub fn valid_for(self, days: u32, now: Timestamp) -> Self {
        let later = |days: i64| shifted(now, SignedDuration::from_hours(24 * days));
        self.validity(later(-1), later(days.into()))
    }

    /// Fixes the serial number, which is otherwise random, so that several parties can arrive at
    /// the same bytes to sign.
    pub fn serial(mut self, serial: [u8; 16]) -> Self {
        self.serial = Some(serial);
        self
    }

    /// Makes a certificate for `key`, signed by it.
    pub fn self_signed(&self, key: &PrivateKey) -> Result<Certificate, Error> {
        let public = key.public_key();
        self.self_signed_with(public, |content| {
            key.sign_der(public.signature_algorithm(), content)
        })
    }

    /// Makes a request for a certificate authority to certify `key`.
    pub fn request(&self, key: &PrivateKey) -> Result<CertificateRequest, Error> {
        let public = key.public_key();
        self.request_with(public, |content| {
            key.sign_der(public.signature_algorithm(), content)
        })
    }

    /// Like [`Self::self_signed`], for a key held elsewhere. `sign` uses the key's
    /// [usual algorithm](PublicKey::signature_algorithm).
    pub fn self_signed_with<E: From<Error>>(
        &self,
        key: &PublicKey,
        sign: impl FnOnce(&[u8]) -> Result<Vec<u8>, E>,
    ) -> Result<Certificate, E> {
        let content = self.certificate_content(key)?;
        Ok(Certificate::from_der(&signed::wrap(
            &content,
            key,
            &sign(&content)?,
        )?)?)
    }

    /// Like [`Self::request`], for a key held elsewhere; see [`Self::self_signed_with`].
    pub fn request_with<E: From<Error>>(
        &self,
        key: &PublicKey,
        sign: impl FnOnce(&[u8]) -> Result<Vec<u8>, E>,
    ) -> Result<CertificateRequest, E> {
        let content = self.request_content(key)?;
        Ok(CertificateRequest::from_der(&signed::wrap(
            &content,
            key,
            &sign(&content)?,
        )?)?)
    }

    fn certificate_content(&self, public: &PublicKey) -> Result<Vec<u8>, Error> {
        let (from, until) = self
            .validity
            .filter(|(from, until)| from < until)
            .ok_or_else(|| {
                Error::malformed(
                    "certificate template",
                    "it needs a validity period that ends after it starts",
                )
            })?;
        let mut serial = self.serial.unwrap_or_else(random);
        // Positive, and of full length (RFC 5280, section 4.1.2.2).
        serial[0] = serial[0] & 0x3f | 0x40;
        let mut extensions = vec![
            extension(
                &BasicConstraints {
                    ca: false,
                    path_len_constraint: None,
                },
                true,
            )?,
            // RFC 5280, section 4.2.1.2, method 1.
            extension(
                &SubjectKeyIdentifier(OctetString::new(Digest::Sha1.hash(public.raw()).as_ref())?),
                false,
            )?,
        ];
        extensions.extend(self.extensions(public)?);
        let content = ToBeSigned {
            version: 2,
            serial: UintRef::new(&serial)?,
            algorithm: signed::identifier(public)?,
            issuer: self.subject.clone(),
            validity: Period {
                not_before: time(from)?,
                not_after: time(until)?,
            },
            subject: self.subject.clone(),
            public_key: AnyRef::from_der(public.spki())?,
            extensions,
        };
        Ok(content.to_der()?)
    }

    fn request_content(&self, key: &PublicKey) -> Result<Vec<u8>, Error> {
        let extensions = self.extensions(key)?;
        let mut attributes = SetOfVec::new();
        if !extensions.is_empty() {
            attributes.insert(ExtensionReq(extensions).try_into()?)?;
        }
        let public_key = Decode::from_der(key.spki())?;
        let content = CertReqInfo {
            version: Version::V1,
            subject: self.subject.clone(),
            public_key,
            attributes,
        };
        Ok(content.to_der()?)
    }

    /// Starts from any text as the common name.
    pub(crate) fn named(common_name: &str) -> Result<Self, Error> {
        name::common_name(common_name).map(Self::with_subject)
    }

    fn with_subject(subject: Name) -> Self {
        Self {
            subject,
            alt_names: Vec::new(),
            usage: None,
            validity: None,
            serial: None,
        }
    }

    fn extensions(&self, key: &PublicKey) -> Result<Vec<Extension>, Error> {
        let mut extensions = Vec::new();
        if let Some(usage) = self.usage {
            if !key.kind().suits(usage) {
                return Err(Error::WrongKeyKind {
                    kind: key.kind(),
                    operation: usage.to_string(),
                });
            }
            let bits = match usage {
                Usage::Encryption => KeyUsages::KeyEncipherment | KeyUsages::DataEncipherment,
                Usage::Signing | Usage::Tls => KeyUsages::DigitalSignature.into(),
            };
            extensions.push(extension(&KeyUsage(bits), true)?);
        }
        if self.usage == Some(Usage::Tls) {
            extensions.push(extension(
                &ExtendedKeyUsage(vec![SERVER_AUTH, CLIENT_AUTH]),
                false,
            )?);
        }
        if !self.alt_names.is_empty() {
            extensions.push(extension(&SubjectAltName(self.alt_names.clone()), false)?);
        }
        Ok(extensions)
    }
}

fn extension<T: AssociatedOid + Encode>(value: &T, critical: bool) -> Result<Extension, Error> {
    Ok(Extension {
        extn_id: T::OID,
        critical,
        extn_value: OctetString::new(value.to_der()?)?,
    })
}

/// RFC 5280, section 4.1.2.5: UTCTime through 2049, GeneralizedTime from then on.
fn time(at: Timestamp) -> Result<Time, Error> {
    let seconds = u64::try_from(at.as_second())
        .map_err(|_| Error::invalid("certificate date", &at.to_string(), "it is before 1970"))?;
    let date = DateTime::from_unix_duration(Duration::from_secs(seconds))?;
    Ok(UtcTime::from_date_time(date)
        .map_or_else(|_| GeneralizedTime::from_date_time(date).into(), Time::from))
}
