//! The cookies that the gateway keeps in place of the browser.

use std::io::Write as _;

use percent_encoding::{CONTROLS, percent_decode_str, percent_encode};

use crate::application::on_sockets;
use crate::world::{World, application, user};

/// The application sets the cookie in the query, and answers with those that it was sent.
fn world(settings: &str) -> (World, String) {
    let app = on_sockets(|mut socket| {
        let (mut head, mut byte) = (Vec::new(), [0]);
        while !head.ends_with(b"\r\n\r\n") {
            std::io::Read::read_exact(&mut socket, &mut byte).unwrap();
            head.push(byte[0]);
        }
        let head = percent_encode(&head, CONTROLS).to_string();
        let query = head.split(['?', ' ']).nth(2).unwrap();
        let set: Vec<u8> = percent_decode_str(query).collect();
        let mut lines = head.split("%0D%0A");
        let sent = lines
            .find_map(|it| it.strip_prefix("Cookie: "))
            .unwrap_or_default();
        let end = format!("\r\nConnection: close\r\nSent: [{sent}]\r\n\r\n");
        _ = socket.write_all(&[b"HTTP/1.1 200 OK\r\nSet-Cookie: ", &*set, end.as_bytes()].concat());
    });
    let world = World::start(&(application("a", &app, "headers") + settings));
    let cookies = world.hand_off(&user("alice")).cookies;
    (world, cookies)
}

fn set(world: &World, cookies: &str, line: &[u8]) -> String {
    let line = percent_encode(line, percent_encoding::NON_ALPHANUMERIC);
    world.get(&format!("/a/?{line}"), cookies)
}

#[test]
fn a_kept_cookie_expires_at_any_date_that_a_browser_reads() {
    let (world, cookies) = world("cookies = 'gateway'");
    let is_kept = |attributes: &str| {
        set(&world, &cookies, b"sid=1");
        set(&world, &cookies, format!("sid=2; {attributes}").as_bytes());
        let response = set(&world, &cookies, b"");
        assert!(!response.contains("sid=1"), "{attributes}: {response}");
        response.contains("sent: [sid=2]")
    };
    for past in [
        "Thu, 01 Jan 1970 00:00:00 GMT",
        "Thu, 01-Jan-70 00:00:01 GMT",
        "Mon, 01 Jan 1970 00:00:00 UTC",
        "Thursday, 1 January 1970 0:0:0",
        "Wed, 31 Dec 1969 23:59:59 -0000",
        "Mon, 01-Jan-0001 00:00:00 GMT",
        "Sun Nov  6 08:49:37 1994",
        "\"2001 sEp 9th 01:46:40Z\"",
        "1 Jan 1601 00:00:00",
        "1 Jan 2000 00:00:00; expires=never",
        "1 Jan 2000 00:00:00; Max-Age=+5",
        "1 Jan 2999 00:00:00; Max-Age=-99999999999999999999",
        "1 Jan 2999 00:00:00; Max-Age=0; Max-Age=soon",
    ] {
        assert!(!is_kept(&format!("Expires={past}")), "{past}");
    }
    for future_or_no_date in [
        "Fri, 31 Dec 9999 23:59:59 GMT",
        "1 Jan 69 00:00:00",
        "1 Jan 2000",
        "30 Feb 2000 00:00:00",
        "1 Jan 2000 24:00:00",
        "1 Jan 2000 00:00:60",
        "1 Jan 20000 00:00:00",
        "1 Jan 1600 00:00:00",
        "",
        "1 Jan 2000 00:00:00; Max-Age=99999999999999999999",
    ] {
        assert!(
            is_kept(&format!("Expires={future_or_no_date}")),
            "{future_or_no_date}"
        );
    }
}

#[test]
fn a_cookie_in_latin_1_is_kept_or_passed_on_byte_for_byte() {
    let (keeping, cookies) = world("cookies = 'gateway'");
    set(&keeping, &cookies, b"pr\xe9nom=Ren\xe9; Comment=\xe9");
    set(&keeping, &cookies, "b=\u{a0}é".as_bytes());
    let response = set(&keeping, &cookies, b"");
    assert!(
        response.contains("sent: [pr%E9nom=Ren%E9; b=%C2%A0%C3%A9]"),
        "{response}"
    );

    let (passing, cookies) = world("");
    let response = set(&passing, &cookies, b"a=Ren\xe9; Path=/");
    assert!(
        response.contains("set-cookie: a=Ren\u{fffd}; Path=/a/\r\n"),
        "{response}"
    );
}
