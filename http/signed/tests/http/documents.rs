//! Proofs on responses.

use std::io::{BufRead as _, BufReader, Write as _};
use std::net::TcpListener;

use tessera_delegation::Principal;
use tessera_keyring::Endpoint;
use tessera_signed_http::{Call, CallError, Gate};

use crate::site::{Site, who};

#[test]
fn a_document_speaks_for_its_server_and_for_no_other() {
    let site = Site::start();
    let client = site.client("alice", &[site.grant(&who("alice"), "(a)")]);
    client
        .send(&Call::get(&site.at("/a")).answered_by(&(&site.key()).into()))
        .unwrap();
    assert!(matches!(
        client.send(&Call::get(&site.at("/a")).answered_by(&who("other"))),
        Err(CallError::NotFromServer { .. })
    ));
}

#[test]
fn a_changed_moved_or_bare_document_is_refused() {
    let (site, mirror) = (Site::start(), TcpListener::bind("127.0.0.1:0").unwrap());
    let url = Endpoint::parse(&format!("http://{}/a", mirror.local_addr().unwrap())).unwrap();
    let gate =
        Gate::new(site.authority.clone(), site.store.clone(), &url).clock(site.clock.clone());
    let client = site.client("alice", &[]);
    let accepted = |proof: String| {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let (mut stream, _) = mirror.accept().unwrap();
                BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
                let head = "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-type: text/plain\r\ncontent-length: 2";
                write!(stream, "{head}\r\n{proof}\r\nhi").unwrap();
            });
            client
                .send(&Call::get(&url).answered_by(&Principal::from(&site.key())))
                .is_ok()
        })
    };
    let over = |target, kind: &str, body: &str| {
        format!(
            "tessera-document: {}\r\n",
            gate.attest("any", target, kind.as_bytes(), body.as_bytes())
                .unwrap()
        )
    };
    assert!(accepted(over("/a", "text/plain", "hi")));
    for proof in [
        over("/a", "text/plain", "ho"),
        over("/b", "text/plain", "hi"),
        over("/a", "text/html", "hi"),
        String::new(),
    ] {
        assert!(!accepted(proof));
    }
}
