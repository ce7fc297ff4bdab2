//! The gateway's pages in Chromium with its cache on: a shared browser, double clicks and a phone.

use std::io::{BufReader, Write as _};
use std::net::TcpListener;
use std::thread;

use serde_json::json;
use sfi_issuer::User;
use tessera_tests::{Browser, Daemon, Run};

use super::command::read_head;
use super::{PASSWORD, Sites, application};

const LEAVE_TRACES: &str = "
    for (const rest of ['near=alice', 'root=alice; Path=/', 'far=alice; Path=/a/far',
                        'split=alice; Path=/; Secure; Partitioned'])
        document.cookie = rest + '; Max-Age=9999';
    localStorage.draft = sessionStorage.draft = 'alice';
    return Promise.all([caches.open('alice'), fetch('data'),
        new Promise(done => indexedDB.open('alice').onsuccess = e => done(e.target.result.close()))])";
const STORAGE: &str = "
    return Promise.all([caches.keys(), indexedDB.databases()])
        .then(kept => JSON.stringify([kept, {...localStorage}, {...sessionStorage}]))";
const FETCHED: &str = "
    return Promise.all(['data', '/a/far/x'].map(url => fetch(url).then(it => it.text())))";

struct Stage {
    sites: Sites,
    browser: Browser,
    /// One page under a prefix, and the same on a host of its own.
    pages: [String; 2],
    _gateway: Daemon,
}

/// Serves each request with the status, headers and body that `answer` makes of its head.
fn serve(listener: TcpListener, answer: impl Fn(&str) -> String + Clone + Send + 'static) {
    thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            let answer = answer.clone();
            thread::spawn(move || {
                let rest = answer(&read_head(&mut BufReader::new(&socket)));
                _ = write!(socket, "HTTP/1.1 {rest}");
            });
        }
    });
}

/// It shows whom and which cookies it saw, and invites every kind of caching.
fn careless(head: &str) -> String {
    let header = |name| head.lines().find_map(|line| line.strip_prefix(name));
    if header("If-Modified-Since: ").is_some() {
        return "304 Not Modified\r\nConnection: close\r\n\r\n".into();
    }
    let [user, cookies] =
        ["Tessera-Subject: ", "Cookie: "].map(|it| header(it).unwrap_or_default());
    format!(
        "200 OK\r\nContent-Type: text/html\r\nCache-Control: private, max-age=600\r\n\
         Last-Modified: Sat, 01 Jan 2000 00:00:00 GMT\r\n\
         Set-Cookie: served={user}; Secure; Partitioned\r\n\r\nHello {user} [{cookies}]"
    )
}

impl Stage {
    fn start() -> Self {
        let (sites, listener) = (Sites::new(), TcpListener::bind("127.0.0.1:0").unwrap());
        let upstream = format!("http://{}", listener.local_addr().unwrap());
        serve(listener, careless);
        let host = format!("http://localhost:{}/a/", sites.port);
        let both = "from = ['@login', 'bank']\n";
        sites.configure(&format!(
            "[login]\nusers = 'users.toml'\nfailures_per_user = 2\n{}{}{}",
            application("a", &upstream, "headers") + both,
            application("own", &upstream, "headers").replace("/own/", &host) + both,
            application(&"down".repeat(20), &super::broken_upstream(), "headers"),
        ));
        for name in ["alice", "bob"] {
            let set = ["user", "set", name, "--password-file", "-"];
            sites.gateway().args(set).feed(PASSWORD).exits(0);
        }
        Self {
            pages: [sites.at("/a/deep/page"), format!("{host}deep/page")],
            browser: Browser::start(),
            _gateway: sites.start(),
            sites,
        }
    }

    fn fill(&self, name: &str, password: &str) {
        self.browser.fill("[name=user]", name);
        self.browser.fill("[name=password]", password);
    }

    fn log_in(&self, name: &str) {
        self.browser.open(&self.sites.at("/tessera/sign-in"));
        self.fill(name, PASSWORD);
        self.browser.click("button");
        self.browser.wait_for_text("Your applications");
    }

    fn log_out(&self) {
        self.browser.open(&self.sites.at("/tessera/logout"));
        self.browser.click("button");
        self.browser.wait_for_text("You have signed out");
    }

    /// Posts a token from a page at the bank's own address.
    fn hand_off(&self, name: &str) {
        let user = User::new(name, tessera_token::new_id(), jiff::Timestamp::now());
        let token = self.sites.issuer.issue("gateway", &user).unwrap();
        self.browser
            .open(self.sites.bank.directory().url().as_str());
        self.browser.script(&format!(
            "document.body.innerHTML = '<form method=post action={}><input name={}></form>';
             document.forms[0][0].value = {}; document.forms[0].submit()",
            token.url(),
            token.field(),
            json!(token.token())
        ));
        self.browser.wait_for_text("Your applications");
    }

    fn work_as_alice(&self) {
        for page in &self.pages {
            self.browser.open(page);
            self.browser.wait_for_text("Hello alice");
            self.browser.script(LEAVE_TRACES);
            let sent = self.browser.script(FETCHED).to_string();
            assert!(
                sent.contains("far=alice") && sent.contains("split=alice"),
                "{sent}"
            );
        }
    }

    #[track_caller]
    fn assert_no_trace(&self, script: &str) {
        let found = self.browser.script(script).to_string();
        assert!(!found.contains("alice"), "{}: {found}", self.browser.url());
    }

    fn assert_back_shows_no_page_of_alices(&self) {
        for _ in 0..6 {
            self.browser.post("/back", json!({}));
            let text = self.browser.wait_for_text("");
            assert!(!text.contains("Hello alice"), "{}", self.browser.url());
        }
    }

    fn assert_bob_inherits_nothing(&self) {
        for page in &self.pages {
            self.browser.open(page);
            let text = self.browser.wait_for_text("Hello");
            assert!(
                text.contains("Hello bob") && !text.contains("alice"),
                "{text}"
            );
            for script in [STORAGE, FETCHED, "return document.cookie"] {
                self.assert_no_trace(script);
            }
        }
    }

    /// The server gets the form twice, and the browser shows only the second reply.
    fn click_twice(&self, pause: u32) {
        self.browser.script(&format!(
            "const form = document.forms[0], body = new URLSearchParams(new FormData(form));
             const first = fetch(form.action, {{method: 'POST', body, redirect: 'manual', keepalive: true}});
             return Promise.race([first, new Promise(go => setTimeout(go, {pause}))])
                 .then(() => {{ setTimeout(() => form.submit()) }})"
        ));
    }
}

#[test]
#[ignore = "needs Chromium"]
fn after_a_logout_at_the_gateway_the_browser_holds_nothing_of_its_user() {
    let stage = Stage::start();
    stage.log_in("alice");
    stage.work_as_alice();
    stage.log_out();
    stage.assert_back_shows_no_page_of_alices();
    for page in &stage.pages {
        stage
            .browser
            .open(&page.replace("/a/deep/page", "/tessera/health"));
        stage.assert_no_trace(STORAGE);
    }
    stage.log_in("bob");
    stage.assert_bob_inherits_nothing();
}

#[test]
#[ignore = "needs Chromium"]
fn the_gateways_next_user_inherits_nothing_though_the_last_never_signed_out() {
    let stage = Stage::start();
    let port = stage.sites.bank.directory().url().url().port().unwrap();
    let bank = TcpListener::bind(("127.0.0.1", port)).unwrap();
    serve(bank, |_| {
        "200 OK\r\nContent-Type: text/html\r\n\r\nBank".into()
    });
    for (first, second) in [
        (
            Stage::log_in as fn(&Stage, &str),
            Stage::log_in as fn(&Stage, &str),
        ),
        (Stage::log_in, Stage::hand_off),
        (Stage::hand_off, Stage::log_in),
    ] {
        first(&stage, "alice");
        stage.work_as_alice();
        second(&stage, "bob");
        stage.assert_bob_inherits_nothing();
        stage.assert_back_shows_no_page_of_alices();
    }
}

#[test]
#[ignore = "needs Chromium"]
fn a_user_who_signs_in_again_keeps_what_they_stored_and_a_known_browser() {
    let stage = Stage::start();
    stage.log_in("alice");
    stage.work_as_alice();
    stage.log_in("alice");
    for page in &stage.pages {
        stage.browser.open(page);
        stage.browser.wait_for_text("near=alice");
        assert_eq!(stage.browser.script("return localStorage.draft"), "alice");
    }
    stage.log_in("bob");
    stage.log_out();
    let guess = || {
        stage
            .sites
            .log_in(&mut Default::default(), "alice", "guess")
            .status
    };
    assert_eq!([guess(), guess(), guess()], [403, 403, 429]);
    stage.log_in("alice");
}

#[test]
#[ignore = "needs Chromium"]
fn a_double_click_at_the_gateway_signs_in_and_out_once() {
    let stage = Stage::start();
    let browser = &stage.browser;
    // The pages' policy allows no `fetch`, with which the first click is made.
    let bypass = json!({"cmd": "Page.setBypassCSP", "params": {"enabled": true}});
    browser.post("/goog/cdp/execute", bypass);
    for (name, pause) in [("alice", 0), ("bob", 5000), ("alice", 5000), ("bob", 0)] {
        let page = &stage.pages[usize::from(name == "bob")];
        browser.open(page);
        stage.fill(name, PASSWORD);
        stage.click_twice(pause);
        browser.wait_for_text(&format!("Hello {name}"));
        assert_eq!(&browser.url(), page);

        browser.open(&stage.sites.at("/tessera/logout"));
        stage.click_twice(pause);
        browser.wait_for_text("You have signed out");
        let mut sign_out = stage.sites.gateway();
        sign_out.args(["user", "sign-out", name]).run().exits(1);
    }
    stage.fill("alice", PASSWORD);
    browser.click("button");
    browser.wait_for_text("Your applications");
    browser.open(&stage.sites.at("/tessera/sign-in?signed_out=1"));
    let text = browser.wait_for_text("You are signed in as alice");
    assert!(!text.contains("signed out"), "{text}");
}

#[test]
#[ignore = "needs Chromium"]
fn every_page_of_the_gateway_fits_a_phone_and_leads_on() {
    let stage = Stage::start();
    let (browser, sites) = (&stage.browser, &stage.sites);
    let screen = json!({"width": 320, "height": 740, "deviceScaleFactor": 1, "mobile": true});
    let resize = json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": screen});
    browser.post("/goog/cdp/execute", resize);
    let shows = |name: &str, words: &str| {
        browser.wait_for_text(words);
        browser.screenshot(&format!("gateway-{name}"));
        let found =
            "return [document.documentElement.scrollWidth, !!document.querySelector('a, button')]";
        assert_eq!(browser.script(found), json!([320, true]), "{name}");
    };
    stage.log_in("alice");
    shows("home", "Your applications");
    for (name, path, words) in [
        ("signed-in", "/tessera/sign-in", "You are signed in"),
        ("sign-out", "/tessera/logout", "Sign out?"),
        ("missing", "/nothing", "There is nothing here"),
        ("invalid", "/a/%2500", "not valid"),
        (
            "down",
            &format!("/{}/", "down".repeat(20)),
            "cannot be reached",
        ),
    ] {
        browser.open(&sites.at(path));
        shows(name, words);
    }
    browser.open(&stage.pages[1].replace("/a/deep/page", "/tessera/enter"));
    shows("ticket", "Your session has ended");
    stage.log_out();
    shows("signed-out", "You have signed out");
    for _ in 0..2 {
        sites.log_in(&mut Default::default(), "carol", "guess");
    }
    stage.fill("carol", "guess");
    browser.click("button");
    shows("locked", "try again in 15 minutes");
}
