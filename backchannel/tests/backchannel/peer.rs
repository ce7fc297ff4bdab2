//! Clients and servers on bare rustls and sockets, which do whatever a test tells them.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    ClientConfig, ClientConnection, DigitallySignedStruct, Error, ServerConfig, ServerConnection,
    SignatureScheme, StreamOwned, SupportedProtocolVersion,
};
use tessera_keyring::{Certificate, PrivateKey, Usage};

use crate::world::{Party, listen};

pub(crate) const PING: &str = "GET /v1/ping HTTP/1.1\r\nHost: a\r\n\r\n";
pub(crate) const VERSIONS: [&SupportedProtocolVersion; 2] =
    [&rustls::version::TLS12, &rustls::version::TLS13];

pub(crate) type Identity = (Certificate, PrivateKey);
pub(crate) type Stream = StreamOwned<ClientConnection, TcpStream>;

pub(crate) fn identity(party: &Party) -> Identity {
    let directory = party.site.directory();
    let key = directory.primary_key(Usage::Tls);
    (key.certificate().clone(), key.private_key().clone())
}

/// Connections made from one configuration resume each other's sessions.
pub(crate) fn client_config(
    identity: &Identity,
    version: &'static SupportedProtocolVersion,
) -> Arc<ClientConfig> {
    let config = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into())
        .with_protocol_versions(&[version])
        .unwrap()
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(AnyServer))
        .with_client_cert_resolver(presenting(identity));
    Arc::new(config)
}

pub(crate) fn connect(config: &Arc<ClientConfig>, address: SocketAddr) -> Stream {
    let socket = TcpStream::connect(address).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(20)))
        .unwrap();
    StreamOwned::new(
        ClientConnection::new(config.clone(), address.ip().into()).unwrap(),
        socket,
    )
}

pub(crate) fn exchange(stream: &mut Stream, request: &str) -> io::Result<String> {
    stream.write_all(request.as_bytes())?;
    read_http(stream)
}

/// Reads one request or response, with its head.
pub(crate) fn read_http(stream: &mut impl Read) -> io::Result<String> {
    let mut bytes = Vec::new();
    while !bytes.ends_with(b"\r\n\r\n") {
        let mut byte = [0];
        stream.read_exact(&mut byte)?;
        bytes.extend(byte);
    }
    let head = String::from_utf8_lossy(&bytes).to_lowercase();
    let length = head
        .lines()
        .find_map(|line| line.strip_prefix("content-length: "));
    stream
        .take(length.map_or(0, |length| length.parse().unwrap()))
        .read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

pub(crate) fn http_response(status: &str, headers: &str, body: &str) -> String {
    format!(
        "HTTP/1.1 {status}\r\n{headers}Content-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

/// A server that gives each request to `answer`, and hangs up where that says `None`.
pub(crate) struct Scripted {
    pub(crate) address: SocketAddr,
    /// Each request, with the number of its connection.
    pub(crate) requests: Receiver<(usize, String)>,
}

impl Scripted {
    pub(crate) fn plain(answer: impl Fn(&str) -> Option<String> + Send + Sync + 'static) -> Self {
        Self::start(|socket| socket, answer)
    }

    pub(crate) fn tls(
        identity: &Identity,
        version: &'static SupportedProtocolVersion,
        answer: impl Fn(&str) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        let config = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into())
            .with_protocol_versions(&[version])
            .unwrap()
            .with_no_client_auth()
            .with_cert_resolver(presenting(identity));
        let config = Arc::new(config);
        Self::start(
            move |socket| StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), socket),
            answer,
        )
    }

    fn start<S: Read + Write + Send + 'static>(
        wrap: impl Fn(TcpStream) -> S + Send + 'static,
        answer: impl Fn(&str) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        let (listener, answer) = (listen(), Arc::new(answer));
        let (seen, requests) = mpsc::channel();
        let address = listener.local_addr().unwrap();
        std::thread::spawn(move || {
            for (number, socket) in listener.incoming().enumerate() {
                let (mut stream, seen, answer) =
                    (wrap(socket.unwrap()), seen.clone(), answer.clone());
                std::thread::spawn(move || -> Option<()> {
                    loop {
                        let request = read_http(&mut stream).ok()?;
                        _ = seen.send((number, request.clone()));
                        stream.write_all(answer(&request)?.as_bytes()).ok()?;
                    }
                });
            }
        });
        Self { address, requests }
    }
}

/// Nothing checks that the key is the certificate's.
fn presenting((certificate, key): &Identity) -> Arc<SingleCertAndKey> {
    let key = PrivatePkcs8KeyDer::from(key.to_pkcs8().unwrap().to_vec());
    let key = aws_lc_rs::sign::any_supported_type(&key.into()).unwrap();
    Arc::new(CertifiedKey::new(vec![certificate.der().to_vec().into()], key).into())
}

#[derive(Debug)]
struct AnyServer;

impl ServerCertVerifier for AnyServer {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        aws_lc_rs::default_provider()
            .signature_verification_algorithms
            .supported_schemes()
    }
}
