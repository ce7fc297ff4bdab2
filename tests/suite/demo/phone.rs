//! Every page of the demo, and every way to go wrong, on a screen 360 pixels wide.

use serde_json::json;
use tessera_tests::Browser;

use super::Demo;
use super::in_chromium::sign_in;

const WIDTH: u32 = 360;

/// What is wrong with the page that is shown.
const FAULTS: &str = "
    document.querySelectorAll('details').forEach(it => it.open = true);
    const here = location.href, ways = [...document.querySelectorAll('a[href], form button')];
    return [
        document.contentType == 'text/html' && location.protocol == 'http:' || 'a raw reply',
        document.querySelector('h1') != null || 'no heading',
        document.querySelector('meta[name=viewport]') != null || 'no viewport',
        document.documentElement.scrollWidth <= WIDTH || 'too wide',
        [...document.querySelectorAll('.card')].every(it => it.scrollWidth <= it.clientWidth) || 'spills over',
        ways.some(way => way.href != here) || 'a dead end',
    ].filter(fault => fault !== true);";

struct Phone {
    browser: Browser,
    faults: Vec<String>,
}

impl Phone {
    fn start() -> Self {
        let phone = Self {
            browser: Browser::start(),
            faults: Vec::new(),
        };
        phone.resize(740);
        phone
    }

    fn resize(&self, height: u64) {
        let screen =
            json!({"width": WIDTH, "height": height, "deviceScaleFactor": 1, "mobile": true});
        let command = json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": screen});
        self.browser.post("/goog/cdp/execute", command);
    }

    #[track_caller]
    fn shows(&mut self, name: &str, words: &str) {
        self.browser.wait_for_text(words);
        let faults = self
            .browser
            .script(&FAULTS.replace("WIDTH", &WIDTH.to_string()));
        if faults != json!([]) {
            self.faults.push(format!("{name}: {faults}"));
        }
        let height = self.browser.script("return document.body.scrollHeight");
        self.resize(height.as_u64().unwrap());
        self.browser.screenshot(&format!("phone-{name}"));
        self.resize(740);
    }

    #[track_caller]
    fn open(&mut self, name: &str, url: &str, words: &str) {
        self.browser.open(url);
        self.shows(name, words);
    }

    #[track_caller]
    fn click(&mut self, name: &str, selector: &str, words: &str) {
        self.browser.click(selector);
        self.shows(name, words);
    }

    #[track_caller]
    fn found_nothing(&self) {
        assert!(self.faults.is_empty(), "{:#?}", self.faults);
    }
}

#[test]
#[ignore = "needs Chromium"]
fn every_page_fits_a_phone_and_leads_on() {
    let (demo, mut phone) = (Demo::start(), Phone::start());
    phone.open("login", &demo.url, "One sign-in");
    phone.browser.fill("[name=user]", &"w".repeat(200));
    phone.browser.fill("[name=password]", "guess");
    phone.click("wrong-password", "#sign-in", "do not match");
    sign_in(&phone.browser);
    phone.shows("bank", "Welcome, Alice");
    phone.click("overview", "#hand-off", "Hello, Alice");
    phone.click("pulls", "#pulls", "nosy provider");
    phone.click("plan", "#plan", "Retiring at 65");
    phone.click("fresh", "#time-out", "Confirm that it is you");
    sign_in(&phone.browser);
    phone.browser.wait_for_text("Retiring at 65");
    phone.click("planner-signed-out", "#sign-out", "signed out");

    phone.open("database", &demo.site("teller"), "whole chain");

    phone.open("vault", &demo.site("vault"), "No single machine");
    phone.click("vault-open", "#sign-in", "You have a session");
    phone.click("vault-one-down", "#switch-A1", "Start A1");
    phone.browser.fill("[name=A2]", "guess");
    phone.click("vault-failed", "#sign-in", "That sign-in failed");
    phone.click("policy", "#policy", "Whom the vault believes");
    phone.browser.open(&demo.site("vault"));
    phone.click("vault-signed-out", "#sign-out", "signed out");
    phone.click("vault-again", "a", "No single machine");

    phone.open("reports", &demo.site("reports"), "$5.00");
    phone.click("spent-twice", "#twice", "Both providers");
    phone.click("caught", "#visit", "were spent twice");
    phone.click("frozen", "#report", "Draw a new chain to go on");
    phone.click("unpaid", "a[href$='/report']", "has a price");

    phone.browser.open(&demo.url);
    phone.click("archive", "a[href*=statements]", "Statements of Alice");
    phone.open("gateway", &demo.site("statements"), "");
    phone.open(
        "gateway-sign-out",
        &format!("{}tessera/logout", demo.site("statements")),
        "",
    );
    phone.click("gateway-signed-out", "form button", "signed out");
    phone.browser.open(&demo.url);
    phone.click("bank-signed-out", "#sign-out", "One sign-in");
    phone.found_nothing();
}

#[test]
#[ignore = "needs Chromium"]
fn every_wrong_address_gets_a_page_that_fits_a_phone_and_leads_on() {
    let (demo, mut phone) = (Demo::start(), Phone::start());
    phone.browser.open(&demo.url);
    sign_in(&phone.browser);
    phone.browser.wait_for_text("Welcome, Alice");
    phone.browser.click("#hand-off");
    phone.browser.wait_for_text("Hello, Alice");
    let addresses: [(&str, &[&str]); 7] = [
        (
            "bank",
            &[
                "nowhere",
                "logout",
                "operator/rollover",
                "login?user=a&user=b",
                "tessera/nowhere",
                "tessera/go/nobody",
                "tessera/sso",
                "tessera/resume",
                "tessera/slo",
            ],
        ),
        (
            "planner",
            &[
                "nowhere",
                "plan?retire_at=soon",
                "time-out",
                "tessera/acs",
                "tessera/continue",
                "tessera/logout",
                "tessera/slo",
            ],
        ),
        (
            "vault",
            &[
                "nowhere",
                "sign-in",
                "stop/A9",
                "tessera/login",
                "tessera/logout",
            ],
        ),
        ("reports", &["nowhere", "do/report"]),
        ("scores", &["", "score"]),
        ("teller", &["nowhere", "as/alice/rows/alice/with/alice"]),
        ("statements", &["nowhere", "tessera/acs", "tessera/login"]),
    ];
    for (site, paths) in addresses {
        for path in paths {
            let name = format!("{site}-{}", path.replace(['/', '?', '&', '='], "-"));
            phone.open(&name, &format!("{}{path}", demo.site(site)), "");
        }
    }

    phone.browser.open(&demo.site("reports"));
    phone
        .browser
        .script("document.querySelector('[name=once]').remove()");
    phone.click("form-cut-short", "#report", "not understood");

    let sessions = rusqlite::Connection::open(demo.folder.path().join("bank/portal.db")).unwrap();
    sessions.execute_batch("DROP TABLE sessions").unwrap();
    phone.open(
        "store-down",
        &format!("{}login", demo.url),
        "That did not work",
    );
    phone.found_nothing();
}
