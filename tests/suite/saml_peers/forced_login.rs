//! Forced login and double clicks, in Chromium.

use actix_web::web;
use tessera_browser::agent::Agent;
use tessera_tests::Browser;

use super::chromium::{connected_by, run_scripts, sign_in_as};
use super::sites::{Site, html};

/// A page on a third site that posts a token of bob's as it loads.
fn page_that_posts_bobs_token(bank: &Site, referrer_policy: &str) -> Site {
    let mut bob = Agent::new();
    let login = bob.get(&bank.at("/tessera/go/acme")).unwrap();
    let page = bob.stop_at_forms(true).submit(&login, &[("user", "bob")]);
    let form = page.unwrap().form().unwrap();
    let (action, (name, token)) = (&form.action, &form.fields[0]);
    let page = format!(
        r#"<meta name="referrer" content="{referrer_policy}"><form method="post" action="{action}">
        <input name="{name}" value="{token}"></form><script>document.forms[0].submit()</script>"#
    );
    Site::start("elsewhere", move |_| {
        move |config: &mut web::ServiceConfig| {
            let page = page.clone();
            config.default_service(web::to(move || {
                let mut response = html(&page);
                response.headers_mut().remove("content-security-policy");
                async { response }
            }));
        }
    })
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_does_not_put_alice_in_bobs_account_when_another_site_posts_his_token() {
    let browser = Browser::start();
    for (format, outcome) in [
        ("native", "Hello alice"),
        ("legacy", "We could not complete that"),
    ] {
        let (bank, provider) = connected_by(format);
        browser.open(&bank.at("/login"));
        sign_in_as(&browser, "alice");
        browser.wait_for_text("Your accounts");
        for policy in ["origin", "no-referrer"] {
            let elsewhere = page_that_posts_bobs_token(&bank, policy);
            browser.open(&elsewhere.url);
            browser.wait_for_text(outcome);
        }

        // With nowhere to send a request, the bank's own link can work only in one trip.
        let keys = &provider.keys;
        keys.edit(|editor| editor.unset("partners.bank.sso_url"));
        browser.open(&bank.at("/tessera/go/acme?return_to=/goals"));
        browser.wait_for_text("Hello alice");
        assert_eq!(browser.url(), provider.at("/goals"));
    }
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_keeps_the_page_when_the_banks_sign_in_is_sent_twice() {
    let browser = Browser::start();
    for first_token_arrives in [false, true] {
        let (_bank, provider) = connected_by("native");
        let page_x = provider.at("/x?year=2050");
        browser.open(&page_x);
        browser.wait_for_text("Who are you?");
        let login = browser.url();
        // Without scripts the first hand-off page posts nothing, like one that a click discards.
        run_scripts(&browser, first_token_arrives);
        sign_in_as(&browser, "alice");
        browser.wait_for_text(match first_token_arrives {
            true => "Hello alice",
            false => "Taking you to",
        });
        browser.open(&login);
        run_scripts(&browser, true);
        sign_in_as(&browser, "alice");
        browser.wait_for_text("Hello alice");
        assert_eq!(browser.url(), page_x);
    }
}
