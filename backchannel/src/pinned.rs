//! The back channel's pinned mutual TLS, as rustls configurations for other servers and clients.

use std::sync::Arc;

use jiff::Timestamp;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, ServerConfig,
    SignatureScheme,
};
use tessera_keyring::{Certificate, Directory, Fingerprint, Keyring, Usage};

use crate::CallError;
use crate::tls::client::PinnedConnector;
use crate::tls::handshake::{self, Version};
use crate::tls::server::OwnCertificates;
use crate::tls::{certified, provider};

/// Shows our TLS certificate to `partner`, and accepts only its pins that are usable at `now`.
pub fn client(
    directory: &Directory,
    partner: &str,
    now: Timestamp,
) -> Result<Arc<ClientConfig>, CallError> {
    let partner = directory
        .partner(partner)
        .map_err(CallError::configuration)?;
    let key = directory.key_for(Usage::Tls, partner);
    let identity = certified(key.certificate(), key.chain(), key.private_key());
    let connector =
        PinnedConnector::new(&crate::client::usable_pins(partner, now)?, Some(identity));
    Ok(connector.map_err(CallError::configuration)?.config)
}

/// An organisation's own programs, known by their certificates. A partner is never one of them.
#[derive(Clone, Debug)]
pub struct Insiders {
    keyring: Keyring,
    certificates: Vec<Certificate>,
}

impl Insiders {
    /// Pins exactly these certificates.
    pub fn new(keyring: Keyring, certificates: Vec<Certificate>) -> Self {
        Self {
            keyring,
            certificates,
        }
    }

    /// Says why a certificate is not admitted. Ask at every request, since a connection outlives
    /// its handshake.
    pub fn check(&self, der: &[u8], now: Timestamp) -> Result<(), String> {
        let (directory, seen) = (self.keyring.current(), Fingerprint::of(der));
        let holds_key = |pin: &Certificate| {
            directory.partners().any(|partner| {
                let mut pins = Usage::ALL
                    .iter()
                    .flat_map(|usage| partner.certificates(*usage));
                pins.any(|theirs| theirs.public_key() == pin.public_key())
            })
        };
        let problem = match self.certificates.iter().find(|pin| pin.der() == der) {
            None => "is not pinned",
            Some(_) if directory.is_revoked(&seen) => "is revoked",
            Some(pin) if !pin.is_valid_at(now) => "is outside its dates",
            Some(pin) if pin.public_key().needs().is_some() => "has a weak key",
            Some(pin) if holds_key(pin) => "has a partner's key",
            Some(_) => return Ok(()),
        };
        Err(format!("certificate {seen} {problem}"))
    }

    /// Shows the directory's TLS certificate, and completes a handshake only with an insider.
    pub fn server(&self) -> Result<ServerConfig, rustls::Error> {
        Ok(ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(Arc::new(Verifier(self.clone())))
            .with_cert_resolver(Arc::new(OwnCertificates(self.keyring.clone()))))
    }
}

#[derive(Debug)]
struct Verifier(Insiders);

impl ClientCertVerifier for Verifier {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        _issuers: &[CertificateDer<'_>],
        _now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        self.0.check(leaf, Timestamp::now()).map_err(|cause| {
            tracing::warn!(cause, "we refused a client's certificate");
            CertificateError::ApplicationVerificationFailure
        })?;
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        handshake::verify(Version::Tls12, message, certificate, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        handshake::verify(Version::Tls13, message, certificate, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        handshake::schemes()
    }
}
