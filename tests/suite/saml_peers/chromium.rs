//! What only a real browser shows: SameSite, Content-Security-Policy and history.

use serde_json::json;
use tessera_tests::Browser;

use super::sites::Site;

fn connected() -> (Site, Site) {
    let (bank, provider) = (Site::bank(), Site::provider("acme"));
    bank.pin("acme", &provider.metadata(), &["name"]);
    provider.pin("bank", &bank.metadata(), &[]);
    (bank, provider)
}

#[track_caller]
fn sign_in(browser: &Browser) {
    browser.fill("input[name=user]", "alice");
    browser.click("button");
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_completes_saml_flows_from_pages_that_allow_only_their_own_forms() {
    let (bank, provider) = connected();
    let (browser, page_x) = (Browser::start(), provider.at("/x?year=2050"));
    for binding in ["redirect", "post"] {
        provider.keys.set("partners.bank.sso_binding", binding);
        provider.keys.set("partners.bank.slo_binding", binding);
        bank.keys.set("partners.acme.slo_binding", binding);
        browser.open(&page_x);
        sign_in(&browser);
        browser.wait_for_text("Hello alice");
        assert_eq!(browser.url(), page_x);

        // The session times out while a form is on the screen.
        let status = |path| browser.script(&format!("return fetch('{path}').then(r => r.status)"));
        assert_eq!([status("/lock"), status("/x")], [200, 401]);
        browser.click("#save");
        sign_in(&browser);
        browser.wait_for_text("Hello alice");
        assert_eq!(browser.url(), page_x);

        browser.click("#out");
        browser.wait_for_text("You are signed out of");
        browser.open(&page_x);
        sign_in(&browser);
        browser.wait_for_text("Hello alice");

        browser.open(&bank.url);
        browser.click("button");
        browser.wait_for_text("Welcome to the bank");
    }
    browser.open(&page_x);
    browser.wait_for_text("Who are you?");
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_without_javascript_signs_on_by_the_button() {
    let (bank, provider) = connected();
    let browser = Browser::start();
    let scripts = |off: bool| {
        let command = "Emulation.setScriptExecutionDisabled";
        browser.post(
            "/goog/cdp/execute",
            json!({"cmd": command, "params": {"value": off}}),
        );
    };
    scripts(true);
    browser.open(&bank.at("/tessera/go/acme"));
    sign_in(&browser);
    browser.wait_for_text("Taking you to");
    browser.screenshot("hand-off");
    browser.click("button");
    browser.wait_for_text("Hello alice");

    browser.open(&provider.at("/tessera/continue"));
    browser.wait_for_text("quote this reference");
    browser.screenshot("refusal");
    browser.open(&provider.at("/tessera/logout"));
    browser.screenshot("sign-out");
    browser.click("button");
    browser.wait_for_text("You have signed out");
}
