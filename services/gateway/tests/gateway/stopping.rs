use std::net::TcpStream;
use std::sync::mpsc;
use std::thread;

use crate::application::{on_sockets, read_head, write};
use crate::world::{World, application, connect, eventually, get, status};

#[test]
fn a_gateway_that_stops_takes_no_connection_and_finishes_its_requests() {
    let (sender, asked) = mpsc::channel();
    let app = on_sockets(move |mut socket| {
        read_head(&mut socket);
        sender.send(socket).unwrap();
    });
    let world = World::stopped();
    world.configure(&application("a", &app, "public")).unwrap();
    let listener = tessera_ports::listen().unwrap();
    let address = listener.local_addr().unwrap();
    let running = world.gateway().start_on(listener).unwrap();

    // A large body that never ends keeps the gateway from being idle.
    let mut upload = connect(address);
    let head = "POST /tessera/acs HTTP/1.1\r\nHost: x\r\nContent-Length: 90000\r\n\r\n";
    write(&mut upload, &format!("{head}{}", "a".repeat(80_000)));
    let page = thread::spawn(move || get(address, "/a/", ""));
    let mut upstream = asked.recv().unwrap();

    let stopping = thread::spawn(move || drop(running));
    eventually("connections are refused", || {
        TcpStream::connect(address).is_err()
    });
    write(&mut upstream, "HTTP/1.1 204 No Content\r\n\r\n");
    assert_eq!(status(&page.join().unwrap()), 204);
    drop(upload);
    stopping.join().unwrap();
}
