//! The agent's and the file server's pages, on a phone and under a double click.

use serde_json::json;
use tessera_tests::{Browser, Run as _, wait_until};

use super::agent::link_to;
use super::parties::{Parties, at};
use super::running_agent::Agent;

const PHONE: u32 = 320;

#[test]
fn a_request_that_cannot_be_read_gets_a_page_with_a_way_on() {
    let parties = Parties::new();
    let agent = Agent::start(&parties, "alice");
    let get = |line| agent.send(line, &agent.home, &[&agent.cookie()], &[]);
    for (status, page) in [
        get("GET /enter"),
        get("GET /import"),
        get("GET /nowhere"),
        agent.post("/forget", &[("id", "x")]),
        agent.post("/share", &[]),
        agent.post("/import", &[]),
    ] {
        let way_on = format!("<a href=\"{}/\">", agent.public_origin());
        assert!(status >= 400 && page.contains(&way_on), "{page}");
    }
    assert_eq!(get("GET /share").0, 303);
}

#[test]
fn each_form_may_be_sent_twice_at_once() {
    let parties = Parties::new();
    let ((_server, url), agent) = (parties.serve_statements(), Agent::start(&parties, "alice"));
    let twice = |path: &str, form: &[(&str, &str)], wanted: u16| {
        let answers = std::thread::scope(|scope| {
            [(); 2]
                .map(|()| scope.spawn(|| agent.post(path, form)))
                .map(|it| it.join().unwrap())
        });
        answers.map(|(status, page)| {
            assert_eq!(status, wanted, "{page}");
            page.split_once("\r\n\r\n").unwrap().1.to_owned()
        })
    };
    twice("/key", &[], 303);
    let key = agent.shown("id=\"key\">", "<");
    twice(
        "/import",
        &[("link", &link_to(&parties, &url, &key, &[]))],
        303,
    );
    let site = agent.shown("<a href=\"http://", ":");
    agent.send("GET /", &site, &[], &[]);
    let share = || {
        let serial = agent.shown("name=\"serial\" value=\"", "\"");
        let form = [
            ("host", &*site),
            ("page", &url),
            ("recipient", &key),
            ("length", "1h"),
            ("serial", &serial),
        ];
        twice("/share", &form, 200)
    };
    let ([first, again], [another, _]) = (share(), share());
    assert!(first == again && first != another);
    twice(
        "/forget",
        &[("id", &agent.shown("name=\"id\" value=\"", "\""))],
        303,
    );
    assert!(
        agent
            .shown("id=\"grants\">", "</ul>")
            .contains("Nothing yet")
    );
}

#[test]
#[ignore = "needs Chromium"]
fn in_chromium_every_page_fits_a_phone_leads_on_and_bears_a_double_click() {
    let parties = Parties::new();
    let (server, url) = parties.serve_statements();
    let long = "a-name-without-any-space-".replace('-', "_").repeat(5);
    parties.save(&format!("files/statements/alice/{long}/{long}.txt"), "");
    let (agent, browser) = (Agent::start(&parties, "alice"), Browser::start());
    let phone = json!({"width": PHONE, "height": 900, "deviceScaleFactor": 1, "mobile": true});
    let emulate = json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": phone});
    browser.post("/goog/cdp/execute", emulate);
    let shows = |name: &str, words: &str| {
        browser.wait_for_text(words);
        browser.script("document.querySelectorAll('details').forEach(it => it.open = true)");
        browser.screenshot(&format!("agent-{name}"));
        let widest = "return Math.max(...[...document.querySelectorAll('html, pre')].map(it => it.scrollWidth))";
        assert!(
            browser.script(widest).as_u64().unwrap() <= PHONE.into(),
            "{name}"
        );
        assert_eq!(
            browser.script("return !!document.querySelector('a[href], form')"),
            true,
            "{name}"
        );
    };
    // Chromium drops the first of two submissions that it has not yet sent, so that one is a copy.
    let double_click = |button: &str| {
        let fields = browser.script(&format!(
            "const button = document.querySelector('{button}');
             return [new URL(button.form.action).pathname, [...new FormData(button.form, button)]]"
        ));
        let (path, fields): (String, Vec<(String, String)>) =
            serde_json::from_value(fields).unwrap();
        let fields: Vec<_> = fields.iter().map(|(name, it)| (&**name, &**it)).collect();
        let first = agent.post(&path, &fields).1;
        browser.click(button);
        first
    };

    browser.open(&agent.public_origin());
    shows("stranger", "Open the address that");
    browser.open(&format!("{url}statements/"));
    shows("without", "only through the Tessera agent");
    browser.open(&agent.entrance);
    shows("new", "Make a key");
    double_click("#make-key");
    shows("empty", "Nothing yet");

    let key = agent.shown("id=\"key\">", "<");
    let link = link_to(&parties, &format!("{url}statements/alice/"), &key, &[]);
    browser.open(&agent.local(&link[..300]));
    shows("cut-link", "not a whole link");
    browser.open(&agent.local(&link));
    shows("offer", "has been shared with you");
    double_click("#accept");
    browser.click("#grants a");
    shows("listing", "may.txt");
    let folder = browser.url();
    assert_eq!(
        browser.script("return !!document.querySelector('#up')"),
        false
    );
    browser.click("section a[href$='_/']");
    shows("long-listing", "_.txt");
    browser.click("#up");
    browser.wait_for_text("may.txt");
    browser.click("#home");
    shows("home", "Recent pages");

    browser.fill("#recent [name=recipient]", &"0".repeat(64));
    let first = double_click("#recent button");
    shows("shared", "Send this link");
    let made = browser.script("return document.querySelector('#made').value.split('proof=')[1]");
    assert!(first.contains(made.as_str().unwrap()));

    browser.open(&format!("{folder}{long}.pdf"));
    shows("missing", "no such file");
    browser.open(&format!("{folder}../"));
    shows("outside", "No grant in force");
    at(&parties.bank, &["grant", "revoke", link.trim()]).ok();
    wait_until("the server obeys", || {
        browser.open(&folder);
        browser
            .wait_for_text("Go to the agent")
            .contains("revoked")
            .then_some(())
    });
    shows("revoked", "has been revoked");
    drop(server);
    browser.open(&folder);
    shows("unreachable", "does not answer");
    browser.click("a");
    shows("home-revoked", "revoked");
    double_click("#grants button");
    shows("forgotten", "Nothing yet");
}
