//! What only a real browser shows: SameSite, Content-Security-Policy and history.

use serde_json::json;
use tessera_tests::Browser;

use super::sites::Site;

/// Pins each at the other. The bank calls the provider by the first label of its host.
pub(super) fn connect(bank: &Site, provider: &Site, format: &str) {
    let name = provider.url.split(['/', '.']).nth(2).unwrap();
    bank.pin(name, &provider.metadata(), &["name"]);
    provider.pin("bank", &bank.metadata(), &[]);
    bank.keys.set(&format!("partners.{name}.format"), format);
    provider.keys.set("partners.bank.format", format);
}

pub(super) fn connected_by(format: &str) -> (Site, Site) {
    let (bank, provider) = (Site::bank(), Site::provider("acme"));
    connect(&bank, &provider, format);
    (bank, provider)
}

#[track_caller]
pub(super) fn sign_in_as(browser: &Browser, user: &str) {
    browser.fill("input[name=user]", user);
    browser.click("button");
}

pub(super) fn run_scripts(browser: &Browser, run: bool) {
    browser.devtools(
        "Emulation.setScriptExecutionDisabled",
        json!({"value": !run}),
    );
}

#[track_caller]
pub(super) fn assert_fits_a_phone(browser: &Browser, picture: &str) {
    let phone = json!({"width": 320, "height": 640, "deviceScaleFactor": 1, "mobile": false});
    browser.devtools("Emulation.setDeviceMetricsOverride", phone);
    browser.screenshot(picture);
    let width = browser.script("return document.documentElement.scrollWidth");
    assert_eq!(width, 320, "{picture}");
    browser.devtools("Emulation.clearDeviceMetricsOverride", json!({}));
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_completes_saml_flows_from_pages_that_allow_only_their_own_forms() {
    let (bank, provider) = connected_by("saml2");
    let (browser, page_x) = (Browser::start(), provider.at("/x?year=2050"));
    for binding in ["redirect", "post"] {
        provider.keys.set("partners.bank.sso_binding", binding);
        provider.keys.set("partners.bank.slo_binding", binding);
        bank.keys.set("partners.acme.slo_binding", binding);
        browser.open(&page_x);
        sign_in_as(&browser, "alice");
        browser.wait_for_text("Hello alice");
        assert_eq!(browser.url(), page_x);

        // The session times out while a form is on the screen.
        let status = |path| browser.script(&format!("return fetch('{path}').then(r => r.status)"));
        assert_eq!([status("/lock"), status("/x")], [200, 401]);
        browser.click("#save");
        sign_in_as(&browser, "alice");
        browser.wait_for_text("Hello alice");
        assert_eq!(browser.url(), page_x);

        browser.click("#out");
        browser.wait_for_text("You are signed out of");
        browser.open(&page_x);
        sign_in_as(&browser, "alice");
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
    let (bank, provider) = connected_by("saml2");
    let browser = Browser::start();
    bank.keys.set("partners.acme.name", &"W".repeat(60));
    run_scripts(&browser, false);
    browser.open(&bank.at("/tessera/go/acme"));
    sign_in_as(&browser, "alice");
    browser.wait_for_text("Taking you to");
    assert_fits_a_phone(&browser, "hand-off");
    browser.click("button");
    browser.wait_for_text("Hello alice");

    browser.open(&provider.at("/tessera/continue"));
    browser.wait_for_text("quote this reference");
    assert_fits_a_phone(&browser, "refusal");
    browser.open(&provider.at("/tessera/logout"));
    assert_fits_a_phone(&browser, "sign-out");
    browser.click("button");
    browser.wait_for_text("Signing you out");
    browser.click("button");
    browser.wait_for_text("You have signed out");
}
