use std::fs;
use std::io::Read as _;
use std::sync::Arc;

use backchannel::pinned::Insiders;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::PrivateKeyDer;
use tessera_keyring::testing::{TestSite, key};
use tessera_keyring::{Certificate, CertificateTemplate, KeySpec, PrivateKey, Usage};

use crate::application::{Application, answer, header, write};
use crate::world::{LOGIN, World, application, connect, eventually, status, user};

pub(crate) fn identity(label: &str) -> (Certificate, PrivateKey) {
    let key = key(label, KeySpec::P256);
    let template = CertificateTemplate::new(label)
        .unwrap()
        .usage(Usage::Tls)
        .alt_name("127.0.0.1")
        .unwrap();
    let (from, until) = (
        "2000-01-01T00:00:00Z".parse().unwrap(),
        "2100-01-01T00:00:00Z".parse().unwrap(),
    );
    (
        template.validity(from, until).self_signed(&key).unwrap(),
        key,
    )
}

#[test]
fn both_legs_can_be_tls_and_an_unknown_upstream_gets_nothing() {
    let (certificate, key) = identity("server");
    let der = PrivateKeyDer::Pkcs8(key.to_pkcs8().unwrap().to_vec().into());
    let server = rustls::ServerConfig::builder_with_provider(Arc::new(default_provider()))
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth();
    let server = server
        .with_single_cert(vec![certificate.der().to_vec().into()], der)
        .unwrap();
    let app = Application::with_tls(Some(Arc::new(server)), |_| {
        answer(200, &[("set-cookie", "a=1")], "hello")
    });

    let mut world = World::stopped();
    world.site.set("url", &world.url.replace("http", "https"));
    fs::write(world.site.path().join("server.crt"), certificate.to_pem()).unwrap();
    let (path, pem) = (
        world.site.path().join("server.key"),
        key.to_pem(None).unwrap(),
    );
    tessera_keyring::write_file(&path, pem.as_bytes(), tessera_keyring::Readers::Owner).unwrap();
    fs::write(
        world.site.path().join("other.crt"),
        identity("other").0.to_pem(),
    )
    .unwrap();
    let [good, bad] = ["good", "bad"].map(|name| application(name, &app.url, "public"));
    world.run(&format!("tls = {{ certificate = 'server.crt', key = 'server.key' }}\n{LOGIN}{good}ca = 'server.crt'\n{bad}ca = 'other.crt'"));

    let mut roots = rustls::RootCertStore::empty();
    roots.add(certificate.der().to_vec().into()).unwrap();
    let client = Arc::new(
        rustls::ClientConfig::builder_with_provider(Arc::new(default_provider()))
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth(),
    );
    let get = |path: &str| {
        let tls =
            rustls::ClientConnection::new(Arc::clone(&client), "127.0.0.1".try_into().unwrap())
                .unwrap();
        let (mut stream, mut response) = (
            rustls::StreamOwned::new(tls, connect(world.address())),
            String::new(),
        );
        write(&mut stream, &format!("GET {path} HTTP/1.0\r\n\r\n"));
        stream.read_to_string(&mut response).unwrap();
        response
    };
    assert_eq!(status(&get("/bad/")), 502);
    assert!(app.seen().is_empty());
    let response = get("/good/");
    assert!(
        response.ends_with("hello") && response.contains("a=1; Secure"),
        "{response}"
    );
    assert_eq!(header(&app.last(), "x-forwarded-proto"), "https");
    let form = get("/tessera/sign-in");
    assert!(
        form.contains("set-cookie: __Host-") && form.contains("HttpOnly; SameSite=Lax; Secure")
    );
}

#[test]
fn a_remote_provider_is_reached_over_pinned_mutual_tls_until_it_is_unpinned() {
    let (mut world, remote) = (World::stopped(), TestSite::new("remote"));
    world.site.pin(&remote);
    let ours = world
        .site
        .directory()
        .primary_key(Usage::Tls)
        .certificate()
        .clone();
    let server = Insiders::new(remote.keyring(), vec![ours])
        .server()
        .unwrap();
    let app = Application::with_tls(Some(Arc::new(server)), |_| answer(200, &[], ""));
    let [right, wrong] = ["right", "wrong"].map(|name| application(name, &app.url, "headers"));
    world.run(&format!(
        "{right}partner = 'remote'\n{wrong}partner = 'bank'"
    ));

    let cookies = world.hand_off(&user("alice")).cookies;
    assert_eq!(status(&world.get("/wrong/", &cookies)), 502);
    assert!(app.seen().is_empty());
    assert_eq!(status(&world.get("/right/", &cookies)), 200);
    assert_eq!(header(&app.last(), "tessera-subject"), "alice");
    world.site.edit(|editor| editor.unpin("remote", None));
    eventually("the kept connection is given up", || {
        status(&world.get("/right/", &cookies)) == 502
    });
}
