//! What only a real browser shows: SameSite, Content-Security-Policy, history and tabs.
//!
//! Set `TESSERA_SCREENSHOTS` to a folder to keep a picture of each page.

use serde_json::json;
use tessera_tests::{Browser, wait_until};

use super::Demo;

pub(super) fn sign_in(browser: &Browser) {
    browser.fill("[name=user]", "alice");
    browser.fill("[name=password]", "tessera");
    browser.click("#sign-in");
}

#[test]
#[ignore = "needs Chromium"]
fn login_hand_off_timeout_and_return_to_the_same_page() {
    let (demo, browser) = (Demo::start(), Browser::start());
    browser.open(&demo.url);
    browser.screenshot("login");
    sign_in(&browser);
    browser.wait_for_text("Welcome, Alice");
    browser.screenshot("bank");

    browser.click("#hand-off");
    let overview = browser.wait_for_text("Hello, Alice");
    assert!(overview.contains("$157,280"), "{overview}");
    assert!(
        browser.url().starts_with("http://localhost:") && demo.url.starts_with("http://127.0.0.1:")
    );
    assert_eq!(browser.script("return document.cookie"), "");
    browser.screenshot("provider");
    let token_id = overview
        .split("Id\t")
        .nth(1)
        .unwrap()
        .lines()
        .next()
        .unwrap();
    let log = demo.process.output();
    for side in ["sfi_issuer", "asp_receiver"] {
        assert!(
            log.lines()
                .any(|line| line.contains(side) && line.contains(token_id)),
            "{side} did not log {token_id}"
        );
    }

    browser.click("#plan");
    browser.wait_for_text("Retiring at 65");
    browser.screenshot("plan");
    let page_x = browser.url();
    browser.click("#time-out");
    browser.wait_for_text("Confirm that it is you");
    browser.screenshot("re-authentication");
    sign_in(&browser);
    browser.wait_for_text("Retiring at 65");
    assert_eq!(browser.url(), page_x);

    browser.click("#pulls");
    assert_eq!(
        browser
            .wait_for_text("nosy provider")
            .matches("answered")
            .count(),
        1
    );
    browser.screenshot("pulls");
    let planner = browser.get("/window");

    let tab = browser.post("/window/new", json!({"type": "tab"}));
    browser.post("/window", json!({"handle": tab["handle"]}));
    browser.open(&demo.url);
    browser.click("#sign-out");
    browser.wait_for_text("One sign-in");

    browser.post("/window", json!({"handle": planner}));
    wait_until("a background fetch gets 401", || {
        (browser.script("return fetch('/plan').then(answer => answer.status)") == 401).then_some(())
    });
    browser.post("/refresh", json!({}));
    assert!(!browser.wait_for_text("nosy provider").contains("answered"));
}

#[test]
#[ignore = "needs Chromium"]
fn two_tabs_sign_on_at_once_without_javascript_and_a_reposted_token_goes_on() {
    let (demo, browser) = (
        Demo::start(),
        Browser::start_with(&["--blink-settings=scriptEnabled=false"]),
    );
    browser.open(&demo.url);
    sign_in(&browser);
    browser.wait_for_text("Welcome, Alice");
    let deep_link = browser.script("return document.querySelector('#deep-link').href");

    let first = browser.get("/window");
    let second = browser.post("/window/new", json!({"type": "tab"}))["handle"].clone();
    let tabs = [(first, "60"), (second, "70")];
    for (tab, age) in &tabs {
        browser.post("/window", json!({"handle": tab}));
        browser.open(
            &deep_link
                .as_str()
                .unwrap()
                .replace("=60", &format!("={age}")),
        );
        assert!(browser.url().starts_with(&demo.url));
    }
    browser.screenshot("hand-off");
    let form = browser.script("return document.forms[0].outerHTML");
    for (tab, age) in &tabs {
        browser.post("/window", json!({"handle": tab}));
        browser.click("form button");
        browser.wait_for_text(&format!("Retiring at {age}"));
    }

    // What Back does where the page is kept: the same token, posted again from the bank's site.
    browser.open(&demo.url);
    browser.script(&format!("document.body.innerHTML = {form}"));
    browser.click("form button");
    browser.wait_for_text("Example Planner\nthe provider");
}
