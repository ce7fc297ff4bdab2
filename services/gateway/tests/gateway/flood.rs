use std::io::Write;

use tessera_browser::agent::Agent;

use crate::application::Application;
use crate::world::{LOGIN, World, application, connect, eventually, status, user};

#[test]
fn unfinished_megabytes_are_shed_while_users_sign_on_and_are_served() {
    let app = Application::plain();
    let world = World::start(&application("a", &app.url, "headers"));
    let head = "POST /tessera/acs HTTP/1.1\r\nHost: x\r\nContent-Length: 1200000\r\n\r\n";
    let stall = |_| {
        let mut socket = connect(world.address());
        _ = socket.write_all(&[head.as_bytes(), &vec![b'a'; 1_100_000]].concat());
        socket.set_nonblocking(true).unwrap();
        socket
    };
    let stalled: Vec<_> = (0..9).map(stall).collect();
    eventually("one of them is turned away", || {
        stalled.iter().any(|socket| {
            let mut line = [0; 12];
            socket.peek(&mut line).is_ok() && &line == b"HTTP/1.1 503"
        })
    });
    let cookies = world.hand_off(&user("alice")).cookies;
    assert_eq!(status(&world.get("/a/", &cookies)), 200);
}

#[test]
fn throttled_logins_do_not_fill_the_audit_trail() {
    let app = Application::plain();
    let world = World::start(&format!(
        "{LOGIN}failures_per_address = 1\n{}",
        application("a", &app.url, "headers")
    ));
    let mut agent = Agent::new();
    assert_eq!(world.try_login(&mut agent, "alice", "wrong").status, 403);
    let before = world.rows("tessera_audit");
    for _ in 0..200 {
        assert_eq!(world.try_login(&mut agent, "alice", "wrong").status, 429);
    }
    // The attempts may span two minutes, each with a limit of its own.
    let recorded = world.rows("tessera_audit") - before;
    assert!((59..140).contains(&recorded), "{recorded}");
}
