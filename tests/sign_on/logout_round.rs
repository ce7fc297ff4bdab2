//! Signing out at the bank, as the browser carries it to each provider.

use tessera_browser::agent::{Agent, Page};

use crate::world::*;

const LOGOUT: &str = "https://bank.example/logout";
const ZENITH: &str = "https://zenith.example/";

fn two_providers(format: &str, binding: &str) -> (World, Agent) {
    let world = World::speaking(format);
    let zenith = world.add_provider("zenith", format);
    for (name, provider) in [("acme", &world.acme), ("zenith", &zenith)] {
        let set = |key, value| {
            world
                .bank
                .site
                .set(&format!("partners.{name}.{key}"), value)
        };
        set("slo_binding", binding);
        set("name", name);
        provider.site.set("partners.bank.slo_binding", binding);
    }
    let mut browser = world.signed_on("alice");
    assert_shows(&browser.get(ZENITH).unwrap(), ZENITH, "alice");
    (world, browser)
}

#[track_caller]
fn assert_unconfirmed(page: &Page, names: &str) {
    let words = format!("did not confirm that they have signed you out: {names}.");
    assert!(page.body.contains(&words), "{page:?}");
}

fn follow(browser: &mut Agent, page: &Page, link: &str) -> Page {
    browser.get(page.link(link).unwrap().as_str()).unwrap()
}

#[test]
fn a_provider_with_only_an_slo_url_is_signed_out_whatever_its_format() {
    for format in ["native", "legacy"] {
        for binding in ["redirect", "post"] {
            let (world, mut browser) = two_providers(format, binding);
            let mut bob = world.signed_on("bob");
            let mut copy = browser.clone();
            let page = browser.post(LOGOUT, &[]).unwrap();
            assert_shows(&page, "https://bank.example/", "welcome");
            assert!(!has_session(&mut copy) && has_session(&mut bob));
            assert_eq!(copy.fetch(ZENITH).unwrap().status, 401);
        }
    }
}

#[test]
fn a_dead_provider_holds_up_no_other_is_named_and_can_be_tried_again() {
    for binding in ["redirect", "post"] {
        for retry in ["Try again", "Sign out at acme"] {
            let (world, mut browser) = two_providers("saml2", binding);
            world.down.lock().unwrap().push("https://acme.example");
            let report = browser.post(LOGOUT, &[]).unwrap();
            assert_unconfirmed(&report, "acme");
            assert_eq!(browser.fetch(ZENITH).unwrap().status, 401);
            assert_unconfirmed(&follow(&mut browser, &report, "Try again"), "acme");
            assert_eq!(follow(&mut browser, &report, "Continue").body, "welcome");

            world.down.lock().unwrap().clear();
            world.wait(11 * 60);
            assert!(has_session(&mut browser));
            assert_eq!(follow(&mut browser, &report, retry).body, "welcome");
            assert!(!has_session(&mut browser));
        }
    }
}

#[test]
fn a_provider_that_cannot_be_told_is_named() {
    let (world, mut browser) = two_providers("native", "redirect");
    let site = &world.bank.site;
    site.edit(|editor| editor.unset("partners.zenith.slo_url"));
    let report = browser.post(LOGOUT, &[]).unwrap();
    assert_unconfirmed(&report, "zenith");
    assert_eq!(report.link("Try again"), None);
    assert!(!has_session(&mut browser));
}

#[test]
fn signing_a_user_out_everywhere_leaves_the_rest_for_their_browser() {
    let (world, mut browser) = two_providers("native", "redirect");
    assert_eq!(world.bank.issuer.sign_out_user("alice").unwrap(), 2);
    browser.post(LOGOUT, &[]).unwrap();
    assert!(!has_session(&mut browser));
}

#[test]
fn a_browser_that_loads_no_frames_visits_each_provider() {
    let world = World::new();
    let (issuer, mut browser) = (&world.bank.issuer, world.browser());
    let hand_off = issuer.issue("acme", &world.user("alice")).unwrap();
    let token = [("token", hand_off.token())];
    browser.post_from(GO, hand_off.url(), &token).unwrap();
    let mut copy = browser.clone();
    assert!(has_session(&mut copy));

    let reply = issuer.sign_out("session of alice", &Default::default());
    let body = reply.unwrap().body().to_owned();
    let frames = Page::new(LOGOUT.parse().unwrap(), 200, vec![], body);
    assert_eq!(follow(&mut browser, &frames, "Continue").body, "welcome");
    assert!(!has_session(&mut copy));
}

#[test]
fn a_providers_logout_of_an_ended_hand_off_still_reaches_the_portal_and_the_rest() {
    let (world, mut browser) = two_providers("saml2", "redirect");
    world.bank.issuer.sign_out_user("alice").unwrap();
    let page = browser
        .post("https://acme.example/tessera/logout", &[])
        .unwrap();
    assert!(page.body.contains("You are signed out of"), "{page:?}");
    assert_eq!(browser.fetch(ZENITH).unwrap().status, 401);
    assert_eq!(
        browser.get("https://bank.example/").unwrap().body,
        "welcome"
    );
}
