//! Re-authentication after a timeout.

use sfi_issuer::{Error, Request, Step};
use tessera_browser::agent::{Agent, Page};
use tessera_token::{Attributes, Claims, DirectorySigner, SignIn};

use crate::log;
use crate::world::*;

fn timed_out_at_login(world: &World) -> (Agent, Page) {
    let mut browser = world.signed_on("alice");
    world.wait(15 * 60 + 1);
    let login = browser.get(PAGE_X).unwrap();
    assert_login(&login, true);
    world.wait(5);
    (browser, login)
}

fn parameter(url: &url::Url, name: &str) -> String {
    let mut pairs = url.query_pairs();
    pairs.find(|(n, _)| n == name).unwrap().1.into_owned()
}

#[test]
fn a_timeout_on_page_x_demands_credentials_and_returns_to_x() {
    for format in FORMATS {
        let world = World::speaking(format);
        let (mut browser, login) = timed_out_at_login(&world);
        let page = browser.submit(&login, &[("user", "alice")]).unwrap();
        assert_shows(&page, PAGE_X, "alice");
    }
}

#[test]
fn the_issuer_refuses_a_portal_that_skips_the_fresh_sign_in() {
    let world = World::new();
    let (mut browser, login) = timed_out_at_login(&world);
    let way_back = login.url.join(&parameter(&login.url, "return_to")).unwrap();
    let page = browser.get(way_back.as_str()).unwrap();
    assert_eq!(page.status, 403);
    assert!(log::line_for(&page.body).contains("fresh=1"));
    assert!(!has_session(&mut browser));

    let login = browser.get(page.link("Sign in").unwrap().as_str()).unwrap();
    assert_shows(
        &browser.submit(&login, &[("user", "alice")]).unwrap(),
        PAGE_X,
        "alice",
    );
}

#[test]
fn the_receiver_refuses_an_old_sign_in_whatever_the_bank_says() {
    let world = World::new();
    let (mut browser, login) = timed_out_at_login(&world);
    let sso = browser
        .trail()
        .iter()
        .find(|page| page.url.path() == "/tessera/sso");
    let request = parameter(&sso.unwrap().url, "RelayState");
    assert_eq!(login.status, 200);

    let bank = world.bank.site.directory();
    let acme = bank.partner("acme").unwrap();
    let old = SignIn::new(
        world.now() - jiff::SignedDuration::from_mins(10),
        "password",
    );
    let mut claims = Claims::new(&bank, acme, "s", Attributes::new(), old, world.now()).unwrap();
    claims.in_response_to = Some(request.clone());
    let token = tessera_token::issue(&claims, &[], &bank, acme, &DirectorySigner).unwrap();
    let fields = [("token", &*token.value), ("RelayState", &request)];
    assert_refused(
        &browser.post(&token.action, &fields).unwrap(),
        "stale_sign_in",
    );
}

#[test]
fn an_application_can_lock_a_session_or_ask_for_fresh_credentials() {
    let world = World::new();
    let mut browser = world.signed_on("alice");
    let step_up = "https://acme.example/tessera/login?fresh=1";
    assert_login(&browser.get(step_up).unwrap(), true);
    assert!(has_session(&mut browser));

    browser.get("https://acme.example/lock").unwrap();
    assert_login(&browser.get(PAGE_X).unwrap(), true);
}

#[test]
fn a_sign_in_older_than_the_absolute_limit_must_be_renewed() {
    let world = World::new();
    let mut browser = world.customer("alice");
    world.wait(8 * 3600);
    let login = browser.get(GO).unwrap();
    assert_login(&login, true);
    assert_shows(
        &browser.submit(&login, &[("user", "alice")]).unwrap(),
        HOME,
        "alice",
    );
}

#[test]
fn a_login_page_left_open_too_long_still_leads_to_the_provider() {
    let world = World::new();
    let (mut browser, login) = timed_out_at_login(&world);
    world.wait(3600);
    assert_shows(
        &browser.submit(&login, &[("user", "alice")]).unwrap(),
        HOME,
        "alice",
    );
}

#[test]
fn a_request_is_answered_once() {
    let world = World::new();
    let mut browser = world.customer("alice");
    let first = intercept(&mut browser, PAGE_X);
    let request = browser.trail().last().unwrap().url.clone();
    let second = intercept(&mut browser, request.as_str());
    assert_shows(&deliver(&mut browser, &first), PAGE_X, "alice");
    let mut other = world.browser();
    assert_login(&deliver(&mut other, &second), false);
    assert!(!has_session(&mut other));
    assert!(log::text().contains("opens_session=false"));
}

#[test]
fn a_provider_that_demanded_credentials_gets_no_token_until_they_are_given() {
    for format in FORMATS {
        let world = World::speaking(format);
        world.add_provider("zenith", format);
        let mut phone = world.customer("alice");
        let (mut browser, _) = timed_out_at_login(&world);
        let login = browser.get(GO).unwrap();
        assert_login(&login, true);
        for skip in ["go/acme?after_login=1", "resume?partner=acme&after_login=1"] {
            let page = browser.get(&format!("https://bank.example/tessera/{skip}"));
            assert_eq!(page.unwrap().status, 403);
        }
        // Nor does a request that demands nothing help, as after deleting the provider's cookies.
        let plain = world.browser().get(HOME).unwrap().url;
        let plain = plain.join(&parameter(&plain, "return_to")).unwrap();
        assert_eq!(browser.get(plain.as_str()).unwrap().status, 403);
        assert!(!has_session(&mut browser));

        let zenith = browser.get("https://bank.example/tessera/go/zenith");
        assert_shows(&zenith.unwrap(), "https://zenith.example/", "alice");
        assert_shows(&phone.get(GO).unwrap(), HOME, "alice");
        let page = browser.submit(&login, &[("user", "alice")]).unwrap();
        assert_shows(&page, HOME, "alice");
    }
}

#[test]
fn a_demand_for_credentials_also_bars_the_portals_own_calls() {
    let world = World::new();
    let (issuer, alice) = (&world.bank.issuer, world.user("alice"));
    world.wait(1);
    let demand = "/tessera/sso?version=1&provider=https://acme.example&request=_1&force=true";
    let Some(Step::Identify(visit)) = issuer.handle(&Request::new("GET", demand)) else {
        panic!("the request was refused");
    };
    assert_eq!(issuer.answer(visit, Some(&alice), "/login").status(), 303);
    let refused = issuer.issue("acme", &alice);
    assert!(matches!(refused, Err(Error::StaleSignIn { .. })));
    assert!(issuer.issue("acme", &world.user("alice")).is_ok());
}

#[test]
fn a_demand_for_credentials_bars_a_portal_session_whose_cookie_is_strict() {
    let world = World::new();
    let (issuer, alice) = (&world.bank.issuer, world.user("alice"));
    world.wait(1);
    let visit = |target: &str, relation: &str, user| {
        let request = Request::new("GET", target).with_header("sec-fetch-site", relation);
        let Some(Step::Identify(visit)) = issuer.handle(&request) else {
            panic!("the request was refused");
        };
        issuer.answer(visit, user, "/login")
    };
    let demand = "/tessera/sso?version=1&provider=https://acme.example&request=_1&force=true";
    let body = visit(demand, "cross-site", None).body().to_owned();
    let next = Page::new(GO.parse().unwrap(), 200, vec![], body)
        .link("Continue")
        .unwrap();
    let next = &next[url::Position::BeforePath..];
    for user in [None, Some(&alice)] {
        assert_eq!(visit(next, "same-origin", user).status(), 303);
    }
    let refused = issuer.issue("acme", &alice);
    assert!(matches!(refused, Err(Error::StaleSignIn { .. })));
}

#[test]
fn an_old_sign_in_under_a_new_portal_session_id_does_not_meet_a_demand() {
    let world = World::new();
    let remembered = world.user("alice");
    let (mut browser, _) = timed_out_at_login(&world);
    let hand_off = world.bank.issuer.issue("acme", &remembered).unwrap();
    let token = [("token", hand_off.token())];
    let login = browser.post_from(GO, hand_off.url(), &token).unwrap();
    assert_login(&login, true);
    assert!(!has_session(&mut browser));
    let page = browser.submit(&login, &[("user", "alice")]).unwrap();
    assert_shows(&page, HOME, "alice");
}
