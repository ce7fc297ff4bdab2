//! The client over HTTPS.

use std::io::{BufRead as _, BufReader, Write as _};
use std::net::TcpListener;
use std::sync::Arc;

use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use tessera_delegation::Prover;
use tessera_keyring::{CertificateTemplate, Endpoint, KeySpec, Usage, testing};
use tessera_signed_http::{Call, CallError, Client};

#[test]
fn an_https_server_is_checked_against_the_given_roots() {
    let key = testing::key("server", KeySpec::P256);
    let template = CertificateTemplate::new("server")
        .unwrap()
        .usage(Usage::Tls)
        .alt_name("localhost")
        .unwrap();
    let validity =
        ["2000-01-01T00:00:00Z", "2100-01-01T00:00:00Z"].map(|time| time.parse().unwrap());
    let certificate = template
        .validity(validity[0], validity[1])
        .self_signed(&key)
        .unwrap();
    let config =
        ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let config = config
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth();
    let secret = PrivatePkcs8KeyDer::from(key.to_pkcs8().unwrap().to_vec());
    let config = Arc::new(
        config
            .with_single_cert(vec![certificate.der().to_vec().into()], secret.into())
            .unwrap(),
    );

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = Endpoint::parse(&format!(
        "https://localhost:{}/",
        listener.local_addr().unwrap().port()
    ))
    .unwrap();
    let server = std::thread::spawn(move || {
        for socket in listener.incoming().take(2) {
            let mut stream = StreamOwned::new(
                ServerConnection::new(Arc::clone(&config)).unwrap(),
                socket.unwrap(),
            );
            if BufReader::new(&mut stream)
                .lines()
                .map_while(Result::ok)
                .any(|line| line.is_empty())
            {
                stream
                    .write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nhi")
                    .unwrap();
            }
        }
    });
    let get = |roots: &[_]| {
        Client::new(Prover::default())
            .trusting(roots)
            .send(&Call::get(&url))
    };
    assert_eq!(get(&[certificate]).unwrap().body(), b"hi");
    assert!(matches!(get(&[]), Err(CallError::Unreachable { .. })));
    server.join().unwrap();
}
