//! The back-channel cases, against our own server and against one that checks nothing.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use backchannel::{Operation, Reply, Server};
use jiff::Timestamp;
use rustls::pki_types::PrivatePkcs8KeyDer;
use sfi_issuer::{Issuer, User};
use tessera_keyring::Usage;
use tessera_keyring::testing::TestSite;
use tessera_probe::{Probe, Report, Verdict};
use tessera_xml::Document;

use crate::{assert_passed, run, with};

const SCHEMA: &str = r#"<schema xmlns="http://www.w3.org/2001/XMLSchema">
  <element name="Ask"><complexType/></element>
  <element name="Answer"><complexType><sequence><element name="name" type="string" minOccurs="0"/></sequence></complexType></element>
</schema>"#;

const BAD_CALLS: [&str; 7] = [
    "no-client-certificate",
    "same-subject-certificate",
    "expired-certificate",
    "pull-no-session",
    "pull-unreleased-field",
    "pull-invalid-body",
    "pull-after-logout",
];

fn sites() -> (TestSite, TestSite, TcpListener) {
    let (bank, acme) = (TestSite::new("bank"), TestSite::new("acme"));
    let listener = tessera_ports::listen().unwrap();
    bank.set(
        "backchannel_url",
        &format!("https://{}", listener.local_addr().unwrap()),
    );
    bank.pin(&acme);
    acme.pin(&bank);
    bank.set("partners.acme.release", r#"["name"]"#);
    bank.set("partners.acme.backchannel.operations", r#"["ask"]"#);
    (bank, acme, listener)
}

fn pull_as(acme: &TestSite, subject: &str) -> Report {
    let probe = Probe::open(acme.path(), "bank", subject)
        .unwrap()
        .pace(Duration::ZERO);
    run(probe.pull("ask", "<Ask/>", &["name".to_owned()], "salary"))
}

#[test]
fn our_server_passes_while_the_test_user_is_signed_in_and_is_inconclusive_afterwards() {
    let (bank, acme, listener) = sites();
    let issuer = Issuer::open(bank.path()).unwrap();
    let hand_off = issuer
        .issue("acme", &User::new("qa-1", "session", Timestamp::now()))
        .unwrap();
    let ask = Operation::pull("ask", SCHEMA, SCHEMA).unwrap();
    let server = Server::new(bank.keyring(), issuer.store().clone());
    let _running = server
        .for_user(ask, |_, _| Ok(Reply::xml("<Answer/>".to_owned())))
        .start(listener)
        .unwrap();

    let report = pull_as(&acme, hand_off.subject());
    assert_passed(&report);
    let detail = |id| {
        report
            .cases
            .iter()
            .find(|finding| finding.case.id == id)
            .unwrap()
            .detail
            .as_str()
    };
    for (id, words) in BAD_CALLS.into_iter().zip([
        "refused",
        "refused",
        "refused",
        "no_session",
        "field_not_released",
        "invalid_body",
        "no_session",
    ]) {
        assert!(detail(id).contains(words), "{id}: {}", detail(id));
    }

    let report = pull_as(&acme, hand_off.subject());
    assert_eq!(with(&report, Verdict::Inconclusive)[1..], BAD_CALLS[3..]);
}

#[test]
fn a_server_that_answers_anyone_anything_fails_every_case() {
    let (bank, acme, listener) = sites();
    let directory = bank.directory();
    let own = directory.primary_key(Usage::Tls);
    let key = PrivatePkcs8KeyDer::from(own.private_key().to_pkcs8().unwrap().to_vec());
    let config = rustls::ServerConfig::builder_with_provider(
        rustls::crypto::aws_lc_rs::default_provider().into(),
    )
    .with_safe_default_protocol_versions()
    .unwrap()
    .with_no_client_auth();
    let config = Arc::new(
        config
            .with_single_cert(vec![own.certificate().der().to_vec().into()], key.into())
            .unwrap(),
    );
    std::thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            let mut stream = BufReader::new(rustls::StreamOwned::new(
                rustls::ServerConnection::new(config.clone()).unwrap(),
                socket,
            ));
            let head: Vec<_> = stream
                .by_ref()
                .lines()
                .map(Result::unwrap)
                .take_while(|line| !line.is_empty())
                .collect();
            let length = head
                .iter()
                .find_map(|line| line.strip_prefix("content-length: "))
                .map_or(0, |n| n.parse().unwrap());
            let mut body = vec![0; length];
            stream.read_exact(&mut body).unwrap();
            let reply =
                Document::parse(&body).map_or_else(|_| pong(), |request| reply_to(&request));
            write!(
                stream.get_mut(),
                "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{reply}",
                reply.len()
            )
            .unwrap();
        }
    });
    assert_eq!(with(&pull_as(&acme, "anyone"), Verdict::Fail), BAD_CALLS);
}

fn pong() -> String {
    format!(r#"<Pong version="1" time="{}"/>"#, Timestamp::now())
}

fn reply_to(request: &Document) -> String {
    let id = request.root().attribute("id").unwrap();
    format!(
        r#"<Reply version="1" id="{id}" time="{}"/>"#,
        Timestamp::now()
    )
}
