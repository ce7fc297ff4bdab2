use std::io::Write;
use std::net::{SocketAddr, TcpStream};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

use backchannel::{CallError, Message};

use crate::peer::{Scripted, VERSIONS, http_response, identity, read_http};
use crate::world::*;

fn scripted_bank(
    world: &World,
    answer: impl Fn(&str) -> Option<String> + Send + Sync + 'static,
) -> Scripted {
    let server = Scripted::tls(&identity(&world.bank), VERSIONS[1], answer);
    world.planner.point_at("bank", server.address);
    server
}

fn reply(id: &str, body: &str) -> String {
    format!(
        r#"<Reply version="1" id="{id}" time="2030-01-01T00:00:00Z"><Body>{body}</Body></Reply>"#
    )
}

#[test]
fn calls_share_a_connection_and_survive_its_loss() {
    let (world, runs) = (World::new(), Runs::default());
    let server = scripted_bank(&world, move |_| {
        (runs.count() != 3).then(|| http_response("200 OK", "", ""))
    });
    let client = world.planner.client();
    for _ in 0..4 {
        client.clone().ping("bank").unwrap();
    }
    assert_eq!(
        server
            .requests
            .try_iter()
            .map(|(connection, _)| connection)
            .collect::<Vec<_>>(),
        [0, 0, 0, 1, 1]
    );
}

#[test]
fn a_redirect_is_never_followed() {
    let world = World::new();
    let server = scripted_bank(&world, |_| {
        Some(http_response("302 Found", "Location: /elsewhere\r\n", ""))
    });
    let client = world.planner.client();
    for error in [
        client.ping("bank").unwrap_err(),
        client.call("bank", &pull("s")).unwrap_err(),
    ] {
        assert!(
            error.to_string().contains("redirects are never followed"),
            "{error}"
        );
    }
    assert_eq!(server.requests.try_iter().count(), 2);
}

#[test]
fn a_partner_that_does_not_answer_times_out() {
    let world = World::new();
    let _server = scripted_bank(&world, |_| Some(String::new()));
    let error = world
        .planner
        .client()
        .timeout(Duration::from_millis(300))
        .ping("bank")
        .unwrap_err();
    assert!(
        error.is_transient() && error.to_string().contains("timeout"),
        "{error}"
    );
}

#[test]
fn a_reply_that_is_not_what_was_asked_for_is_refused() {
    let world = World::new();
    world
        .planner
        .site
        .set("backchannel.max_message_bytes", "1000");
    for (status, body, words) in [
        ("200 OK", reply("other", QUERY), "answers message `other`"),
        (
            "200 OK",
            reply(
                "a",
                "<Account xmlns='urn:test'><balance>x</balance></Account>",
            ),
            "element `balance`",
        ),
        (
            "200 OK",
            reply("a", &note_xml("x".repeat(1000))),
            "larger than",
        ),
        ("500 Oops", reply("a", QUERY), "status 500"),
        ("502 Bad Gateway", "<html>".into(), "status 502"),
    ] {
        let _server = scripted_bank(&world, move |_| Some(http_response(status, "", &body)));
        let error = world
            .planner
            .client()
            .validating(holdings())
            .call("bank", &pull("s").id("a"))
            .unwrap_err();
        assert!(
            matches!(error, CallError::BadReply { .. }) && error.to_string().contains(words),
            "{error}"
        );
    }
}

#[test]
fn a_message_that_is_not_valid_is_not_sent() {
    let world = World::new();
    let server = scripted_bank(&world, |_| None);
    let client = world.planner.client().validating(holdings());
    for message in [
        pull("s").body("<Query/>"),
        Message::new("note").body("<a/></Body><Body><b/>"),
        Message::new("note").subject("a\0b"),
        Message::new("note").body(note_xml("x".repeat(8 << 20))),
    ] {
        assert!(matches!(
            client.call("bank", &message),
            Err(CallError::Invalid { .. })
        ));
    }
    let plain = client.at(format!("http://{}", server.address).parse().unwrap());
    assert!(
        plain
            .ping("bank")
            .unwrap_err()
            .to_string()
            .contains("needs an https URL")
    );
    assert!(
        client
            .ping("bnak")
            .unwrap_err()
            .to_string()
            .contains("bank")
    );
    assert_eq!(server.requests.try_iter().count(), 0);
}

/// A proxy that tunnels to `target` whatever it is asked for, and tells what that was.
fn proxy_to(target: SocketAddr) -> (SocketAddr, Receiver<String>) {
    let (listener, (asked, requests)) = (listen(), mpsc::channel());
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            asked.send(read_http(&mut client).unwrap()).unwrap();
            client
                .write_all(b"HTTP/1.1 200 Connection established\r\n\r\n")
                .unwrap();
            let server = TcpStream::connect(target).unwrap();
            for (from, to) in [(&client, &server), (&server, &client)] {
                let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                thread::spawn(move || std::io::copy(&mut from, &mut to));
            }
        }
    });
    (address, requests)
}

#[test]
fn the_pin_is_checked_end_to_end_through_a_connect_proxy() {
    let world = World::new();
    let (bank, insurer) = (
        world.start_bank(world.bank.server()),
        start(world.insurer.server()),
    );
    let client = world.planner.client();

    let (honest, requests) = proxy_to(bank.address());
    world
        .planner
        .site
        .set("backchannel.proxy", &format!("http://app:p%40ss@{honest}"));
    client.ping("bank").and(client.ping("bank")).unwrap();
    let requests: Vec<_> = requests.try_iter().collect();
    assert_eq!(requests.len(), 1);
    assert!(requests[0].starts_with(&format!("CONNECT {} ", bank.address())));
    assert!(
        requests[0].contains("Proxy-Authorization: Basic YXBwOnBAc3M="),
        "{requests:?}"
    );
    assert!(!format!("{client:?} {:?}", world.planner.site.directory()).contains("ss@"));

    let (crooked, _requests) = proxy_to(insurer.address());
    world
        .planner
        .site
        .set("backchannel.proxy", &format!("http://{crooked}"));
    assert!(matches!(
        client.ping("bank"),
        Err(CallError::WeRefused { .. })
    ));
    world
        .planner
        .site
        .set("partners.bank.backchannel.proxy", "direct");
    client.ping("bank").unwrap();
}
