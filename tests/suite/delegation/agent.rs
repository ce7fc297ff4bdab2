//! `tessera share agent`.

use std::io::{BufRead as _, BufReader, Write as _};
use std::net::TcpListener;

use tessera_tests::{Browser, Run as _};

use super::parties::{Parties, at};
use super::running_agent::{Agent, PUBLIC};

impl Agent {
    pub(super) fn start(parties: &Parties, name: &str) -> Self {
        Self::run(crate::tessera(), &parties.path(name))
    }

    /// Makes a key, imports a link to `url` from the bank, and gives the link and the site's host name.
    pub(super) fn receive(&self, parties: &Parties, url: &str, more: &[&str]) -> (String, String) {
        self.post("/key", &[]);
        let link = link_to(parties, url, &self.shown("id=\"key\">", "<"), more);
        assert_eq!(self.post("/import", &[("link", &link)]).0, 303);
        (link, self.shown("<a href=\"http://", ":"))
    }
}

pub(super) fn link_to(parties: &Parties, url: &str, key: &str, more: &[&str]) -> String {
    at(
        &parties.bank,
        &["share", "link", url, "--to-key", key, "--for", "1h"],
    )
    .args(more)
    .ok()
}

/// Answers every request on loopback with the same response, until the test binary ends.
fn mock(response: String) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            BufReader::new(&stream)
                .lines()
                .map_while(Result::ok)
                .find(String::is_empty);
            let _ = stream.write_all(response.as_bytes());
        }
    });
    port
}

#[test]
fn only_the_owners_own_pages_drive_the_agent() {
    let parties = Parties::new();
    let ((_server, url), agent) = (parties.serve_statements(), Agent::start(&parties, "alice"));
    let home = &*agent.home;
    let (cookie, origin) = (agent.cookie(), format!("origin: {}", agent.origin()));
    for (line, host, headers, status) in [
        ("GET /", home, &[][..], 403),
        ("GET /", home, &["cookie: tessera-agent=guess"], 403),
        ("GET /enter?pass=guess", home, &[], 403),
        ("GET /", "rebound.example", &[&*cookie], 404),
        ("POST /key", home, &[&*origin], 403),
        ("POST /key", home, &[&*cookie], 403),
        (
            "POST /key",
            home,
            &[&*cookie, "origin: https://other.example"],
            403,
        ),
    ] {
        assert_eq!(
            agent.send(line, host, headers, &[]).0,
            status,
            "{line} {host} {headers:?}"
        );
    }
    assert!(!parties.path("alice/key.pem").exists());

    let (_, site) = agent.receive(&parties, &format!("{url}statements/alice"), &[]);
    let fetch = |headers: &[&str]| {
        agent
            .send("GET /statements/alice/may.txt", &site, headers, &[])
            .0
    };
    assert_eq!(fetch(&["sec-fetch-site: none"]), 200);
    assert_eq!(
        fetch(&[
            "sec-fetch-site: cross-site",
            &format!("referer: {}/", agent.origin())
        ]),
        200
    );
    assert_eq!(fetch(&["sec-fetch-site: cross-site"]), 403);
    assert_eq!(
        fetch(&[
            "sec-fetch-site: cross-site",
            &format!("referer: {}.other.example/", agent.origin())
        ]),
        403
    );
    assert_eq!(fetch(&["referer: https://other.example/"]), 403);
}

#[test]
fn the_cookie_is_for_a_host_that_other_local_users_cannot_learn() {
    let parties = Parties::new();
    let (agent, other) = (
        Agent::start(&parties, "alice"),
        Agent::start(&parties, "bob"),
    );
    assert!(agent.home != PUBLIC && agent.home != other.home);
    let enter = format!("GET /enter?{}", agent.entrance.split_once('?').unwrap().1);
    let (_, entered) = agent.send(&enter, &agent.home, &[], &[]);
    assert!(entered.contains("set-cookie: tessera-agent=") && !entered.contains("Domain="));

    let (_, told) = agent.send(&enter, PUBLIC, &[], &[]);
    assert!(told.contains(&agent.home) && !told.contains("set-cookie"));
    let (cookie, origin) = (agent.cookie(), format!("origin: {}", agent.public_origin()));
    for host in [PUBLIC, "127.0.0.1"] {
        for line in [
            "GET /",
            "GET /enter?pass=guess",
            "GET /import?page=x",
            "POST /key",
        ] {
            let (status, page) = agent.send(line, host, &[&cookie, &origin], &[]);
            assert!(status >= 400 && !page.contains(&agent.home), "{page}");
        }
    }
}

#[test]
fn the_agent_keeps_its_key_and_grants_and_refuses_anothers() {
    let parties = Parties::new();
    let ((_server, url), agent) = (parties.serve_statements(), Agent::start(&parties, "alice"));
    let (link, site) = agent.receive(
        &parties,
        &format!("{url}statements/alice"),
        &["--no-delegate"],
    );
    drop(agent);

    let (agent, bob) = (
        Agent::start(&parties, "alice"),
        Agent::start(&parties, "bob"),
    );
    agent.post("/key", &[]);
    assert!(
        agent
            .send("GET /statements/alice/may.txt", &site, &[], &[])
            .1
            .ends_with("Alice's May statement")
    );
    bob.post("/key", &[]);
    assert!(
        bob.post("/import", &[("link", &link)])
            .1
            .contains("ask the sender for a link to your key")
    );
    assert!(
        bob.post("/import", &[("link", &link[..300])])
            .1
            .contains("not a whole link")
    );

    let (page, recipient) = (
        format!("{url}statements/alice/may.txt"),
        bob.shown("id=\"key\">", "<"),
    );
    let (_, refusal) = agent.post(
        "/share",
        &[
            ("host", &site),
            ("page", &page),
            ("recipient", &recipient),
            ("length", "1h"),
        ],
    );
    assert!(refusal.contains("forbids further delegation"), "{refusal}");
    agent.post(
        "/forget",
        &[("id", &agent.shown("name=\"id\" value=\"", "\""))],
    );
    assert_eq!(
        agent
            .send("GET /statements/alice/may.txt", &site, &[], &[])
            .0,
        404
    );
}

#[test]
fn a_server_can_neither_pass_off_a_page_nor_have_everything_signed_away() {
    let parties = Parties::new();
    let unsigned = mock("HTTP/1.1 200 OK\r\nconnection: close\r\n\r\nforged".into());
    let agent = Agent::start(&parties, "alice");
    let (_, site) = agent.receive(&parties, &format!("http://127.0.0.1:{unsigned}/"), &[]);
    let (status, page) = agent.send("GET /", &site, &[], &[]);
    assert!(status == 502 && !page.contains("forged"), "{page}");

    let challenge = "www-authenticate: Tessera version=1, issuer=(channel\ta\tb), tag=(*)";
    let greedy = mock(format!(
        "HTTP/1.1 401 Unauthorized\r\nconnection: close\r\n{challenge}\r\n\r\n"
    ));
    let (agent, page) = (
        Agent::start(&parties, "bob"),
        format!("http://127.0.0.1:{greedy}/"),
    );
    let (_, site) = agent.receive(&parties, &page, &[]);
    let (_, refusal) = agent.post(
        "/share",
        &[
            ("host", &site),
            ("page", &page),
            ("recipient", &"0".repeat(64)),
            ("length", "1h"),
        ],
    );
    assert!(refusal.contains("which is not confined to"), "{refusal}");
}

#[test]
#[ignore = "needs Chromium"]
fn a_page_is_opened_in_chromium_and_shared_with_another_agent() {
    let parties = Parties::new();
    let (_server, url) = parties.serve_statements();
    let (alice, bob, browser) = (
        Agent::start(&parties, "alice"),
        Agent::start(&parties, "bob"),
        Browser::start(),
    );
    let read = |selector: &str| {
        browser
            .script(&format!(
                "return document.querySelector('{selector}').textContent"
            ))
            .as_str()
            .unwrap()
            .to_owned()
    };
    let make_key = |agent: &Agent| {
        browser.open(&agent.entrance);
        browser.click("#make-key");
        browser.wait_for_text("Shared with you");
        read("#key")
    };
    let (bobs_key, alices_key) = (make_key(&bob), make_key(&alice));

    browser.fill(
        "#link",
        &link_to(
            &parties,
            &format!("{url}statements/alice/"),
            &alices_key,
            &[],
        ),
    );
    browser.click("#import");
    browser.click("#grants a");
    browser.wait_for_text("<b>tax & more.txt");
    browser.click("a[href$='may.txt']");
    browser.wait_for_text("Alice's May statement");
    let statement = browser.url();

    // Another site, even one that has learnt the page's address, gets nothing and changes nothing.
    let form = format!(
        "<form method=post action='{}/forget'><button name=id value={}>x</button></form>",
        alice.origin(),
        alice.shown("name=\"id\" value=\"", "\"")
    );
    let other = mock(format!(
        "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-type: text/html\r\n\r\n<a href='{statement}'>x</a>{form}"
    ));
    for (element, refusal) in [
        ("a", "Another web site asked"),
        ("button", "Open the address that"),
    ] {
        browser.open(&format!("http://127.0.0.1:{other}/"));
        browser.click(element);
        browser.wait_for_text(refusal);
    }

    browser.open(&alice.origin());
    browser.click("#recent summary");
    browser.fill("#recent [name=recipient]", &bobs_key);
    browser.screenshot("agent");
    browser.click("#recent button");
    browser.wait_for_text("Send this link");
    let link = read("#made");

    browser.open(&bob.entrance);
    browser.open(&bob.local(&link));
    browser.wait_for_text("link 2: the holder");
    browser.screenshot("agent-offer");
    browser.click("#accept");
    browser.click("#grants a");
    browser.wait_for_text("Alice's May statement");
    browser.open(&browser.url().replace("may.txt", ""));
    browser.wait_for_text("No grant in force");
}
