//! The client's side: a ureq connector that finishes a pinned handshake before it sends anything.

use std::fmt;
use std::io::{self, Read, Write};
use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex, PoisonError};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    CertificateError, ClientConfig, ClientConnection, DigitallySignedStruct, OtherError,
    SignatureScheme, StreamOwned,
};
use tessera_keyring::Fingerprint;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, Either, LazyBuffers, NextTimeout, Transport,
    TransportAdapter,
};

use super::handshake::{self, Version};
use super::{hint, provider};

/// The most that one TLS record holds (RFC 8446, section 5.1).
const RECORD_BYTES: usize = 1 << 14;

/// Wraps connections in TLS, for servers with one of the pinned certificates.
#[derive(Clone, Debug)]
pub(crate) struct PinnedConnector {
    pub(crate) config: Arc<ClientConfig>,
    last_shown: Arc<Mutex<Option<Fingerprint>>>,
}

/// The server showed this certificate, which is not among the pins.
#[derive(Debug, thiserror::Error)]
#[error("certificate {0} is not pinned")]
pub(crate) struct Unpinned(pub(crate) Fingerprint);

#[derive(Debug)]
struct Pins(Vec<Fingerprint>);

pub(crate) struct TlsTransport {
    stream: StreamOwned<ClientConnection, TransportAdapter>,
    buffers: LazyBuffers,
    unsent: Vec<u8>,
}

impl PinnedConnector {
    /// Sessions are resumed only through the connector that began them, and so under its pins.
    pub(crate) fn new(
        pins: &[Fingerprint],
        identity: Option<Arc<CertifiedKey>>,
    ) -> Result<Self, rustls::Error> {
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Pins(pins.to_vec())));
        let mut config = match identity {
            Some(key) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(key))),
            None => builder.with_no_client_auth(),
        };
        config.alpn_protocols = [b"http/1.1".to_vec()]
            .into_iter()
            .chain(pins.iter().map(hint))
            .collect();
        Ok(Self {
            config: Arc::new(config),
            last_shown: Arc::default(),
        })
    }

    /// The server's certificate in the latest handshake that succeeded.
    pub(crate) fn last_shown(&self) -> Option<Fingerprint> {
        *self
            .last_shown
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

impl<In: Transport> Connector<In> for PinnedConnector {
    type Out = Either<In, TlsTransport>;

    fn connect(
        &self,
        details: &ConnectionDetails<'_>,
        chained: Option<In>,
    ) -> Result<Option<Self::Out>, ureq::Error> {
        let transport = chained.ok_or(ureq::Error::ConnectionFailed)?;
        // This is the connection to a proxy; the tunnel through it comes back here.
        if !details.needs_tls() {
            return Ok(Some(Either::A(transport)));
        }
        // The name only helps load balancers. An address makes rustls send none.
        let host = details.uri.host().unwrap_or_default().to_owned();
        let name = ServerName::try_from(host).unwrap_or(Ipv4Addr::UNSPECIFIED.into());
        let mut connection =
            ClientConnection::new(Arc::clone(&self.config), name).map_err(io::Error::other)?;
        let mut socket = TransportAdapter::new(transport.boxed(), details.current_time.clone());
        socket.set_timeout(details.timeout);
        while connection.is_handshaking() {
            connection.complete_io(&mut socket)?;
        }
        let shown = connection.peer_certificates().and_then(<[_]>::first);
        *self
            .last_shown
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = shown.map(|it| Fingerprint::of(it));
        let buffers = LazyBuffers::new(
            details.config.input_buffer_size(),
            details.config.output_buffer_size(),
        );
        Ok(Some(Either::B(TlsTransport {
            stream: StreamOwned::new(connection, socket),
            buffers,
            unsent: Vec::new(),
        })))
    }
}

impl Transport for TlsTransport {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    /// ureq hands over the head and the body apart. Holding them until it wants the answer makes
    /// them one packet, and spares the server a wake-up.
    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        let output = self
            .buffers
            .output()
            .get(..amount)
            .ok_or(ureq::Error::ConnectionFailed)?;
        self.unsent.extend_from_slice(output);
        if self.unsent.len() >= RECORD_BYTES {
            self.send(timeout)?;
        }
        Ok(())
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.send(timeout)?;
        let amount = self.stream.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(amount);
        Ok(amount > 0)
    }

    fn is_open(&mut self) -> bool {
        self.stream.conn.wants_read() && self.stream.sock.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        true
    }
}

impl TlsTransport {
    fn send(&mut self, timeout: NextTimeout) -> io::Result<()> {
        self.stream.sock.set_timeout(timeout);
        let sent = self
            .stream
            .write_all(&self.unsent)
            .and_then(|()| self.stream.flush());
        self.unsent.clear();
        match sent {
            Err(error) if is_hang_up(&error) => Err(self.parting_alert().unwrap_or(error)),
            sent => sent,
        }
    }

    /// In TLS 1.3 a server judges our certificate after we have begun to send. If it hung up on
    /// us, its reason is still waiting to be read.
    fn parting_alert(&mut self) -> Option<io::Error> {
        self.stream.conn.read_tls(&mut self.stream.sock).ok()?;
        self.stream
            .conn
            .process_new_packets()
            .err()
            .map(io::Error::other)
    }
}

impl fmt::Debug for TlsTransport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TlsTransport").finish_non_exhaustive()
    }
}

pub(crate) fn is_hang_up(error: &io::Error) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
    matches!(
        error.kind(),
        BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof
    )
}

impl ServerCertVerifier for Pins {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        _issuers: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match Fingerprint::of(leaf) {
            seen if self.0.contains(&seen) => Ok(ServerCertVerified::assertion()),
            seen => Err(CertificateError::Other(OtherError(Arc::new(Unpinned(seen)))).into()),
        }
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
