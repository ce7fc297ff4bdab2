use std::io::{self, Read};
use std::net::TcpStream;
use std::time::Duration;

use crate::application::{on_sockets, read_head, write};
use crate::world::{LOGIN, World, application, connect, status, user};

const UPGRADE: &str = "Connection: keep-alive, Upgrade\r\nUpgrade: websocket\r\n";

fn expect(socket: &mut TcpStream, text: &str) {
    let mut bytes = vec![0; text.len()];
    socket.read_exact(&mut bytes).unwrap();
    assert_eq!(String::from_utf8_lossy(&bytes), text);
}

fn echoing(head: &'static str) -> String {
    on_sockets(move |mut socket| {
        read_head(&mut socket);
        write(&mut socket, head);
        _ = io::copy(&mut socket.try_clone().unwrap(), &mut socket);
    })
}

fn open(world: &World, line: &str, headers: &str) -> TcpStream {
    let mut socket = connect(world.address());
    write(
        &mut socket,
        &format!("{line} HTTP/1.1\r\nHost: x\r\n{headers}\r\n"),
    );
    socket
}

#[test]
fn bodies_flow_both_ways_before_either_has_ended() {
    let app = echoing("HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\n");
    let world = World::start(&application("a", &app, "public"));
    let mut socket = open(&world, "POST /a/", "Content-Length: 6\r\n");
    write(&mut socket, "one");
    assert_eq!(status(&read_head(&mut socket)), 200);
    expect(&mut socket, "one");
    write(&mut socket, "two");
    expect(&mut socket, "two");
}

#[test]
fn a_slow_upload_is_not_the_applications_silence() {
    let app = on_sockets(|mut socket| {
        read_head(&mut socket);
        expect(&mut socket, &"x".repeat(12));
        write(&mut socket, "HTTP/1.1 204 No Content\r\n\r\n");
    });
    let world = World::start(&format!(
        "{}timeout = '2s'",
        application("a", &app, "public")
    ));
    let mut socket = open(&world, "POST /a/", "Content-Length: 12\r\n");
    for _ in 0..12 {
        std::thread::sleep(Duration::from_millis(250));
        write(&mut socket, "x");
    }
    assert_eq!(status(&read_head(&mut socket)), 204);
}

#[test]
fn a_body_cut_short_is_not_passed_off_as_whole() {
    let app = echoing("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n");
    let world = World::start(&format!(
        "{}timeout = '1s'",
        application("a", &app, "public")
    ));
    assert!(world.get("/a/", "").ends_with("half\r\n"));
}

#[test]
fn websockets_and_streams_end_with_their_session() {
    let sockets = echoing(
        "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n",
    );
    let events = echoing("HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\nfirst");
    let world = World::start(
        &[
            application("ws", &sockets, "headers"),
            application("events", &events, "headers"),
        ]
        .concat(),
    );
    let mut visitor = world.hand_off(&user("alice"));
    let signed_in = format!("{UPGRADE}{}", visitor.cookies);
    assert_eq!(
        status(&read_head(&mut open(&world, "GET /ws/", UPGRADE))),
        401
    );
    let from_sibling = format!("{signed_in}Origin: http://127.0.0.1:1\r\n");
    assert_eq!(
        status(&read_head(&mut open(&world, "GET /ws/", &from_sibling))),
        403
    );
    assert_eq!(
        status(&world.get("/ws/", &visitor.cookies)),
        502,
        "an upgrade that nobody asked for"
    );

    let mut socket = open(
        &world,
        "GET /ws/",
        &format!("{signed_in}Origin: {}\r\n", world.url),
    );
    assert_eq!(status(&read_head(&mut socket)), 101);
    let mut stream = open(&world, "GET /events/", &visitor.cookies);
    read_head(&mut stream);
    expect(&mut stream, "first");
    std::thread::sleep(Duration::from_millis(1200));
    write(&mut socket, "ping");
    expect(&mut socket, "ping");

    world.sign_out(&mut visitor);
    assert_eq!(socket.read(&mut [0]).unwrap(), 0);
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_session_and_its_streams_end_with_the_right_of_whoever_vouched() {
    type Withdrawal = fn(&World);
    let events = echoing("HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\nfirst");
    let withdrawals: [(bool, Withdrawal); 4] = [
        (false, |it| it.site.set("partners.bank.issuer", "false")),
        (false, |it| {
            it.site.edit(|editor| editor.unpin("bank", None))
        }),
        (false, |it| {
            it.site.set("partners.bank.id", "https://other.example")
        }),
        (true, |it| {
            std::fs::write(it.site.path().join("users.toml"), "").unwrap()
        }),
    ];
    for (at_form, withdraw) in withdrawals {
        let world = World::start(&(LOGIN.to_owned() + &application("events", &events, "headers")));
        let cookies = match at_form {
            true => world.login().cookies,
            false => world.hand_off(&user("bob")).cookies,
        };
        let mut stream = open(&world, "GET /events/", &cookies);
        read_head(&mut stream);
        expect(&mut stream, "first");
        withdraw(&world);
        assert_eq!(stream.read(&mut [0]).unwrap(), 0);
        assert_eq!(
            status(&world.get("/events/", &world.uncached(&cookies))),
            401
        );
    }
}
