//! A second click discards the first one's reply, at any step of the way.

use asp_receiver::Request;

use crate::world::*;

#[test]
fn a_double_click_on_the_banks_sign_in_keeps_the_page() {
    for format in FORMATS {
        for first_arrives in [false, true] {
            let world = World::speaking(format);
            let mut browser = world.browser();
            let login = browser.get(PAGE_X).unwrap();
            for stop in [!first_arrives, false] {
                browser.stop_at_forms(stop);
                let page = browser.submit(&login, &[("user", "alice")]).unwrap();
                if !stop {
                    assert_shows(&page, PAGE_X, "alice");
                }
            }
        }
    }
}

#[test]
fn the_step_after_the_post_can_be_loaded_twice() {
    let world = World::new();
    let mut browser = world.customer("alice");
    browser.get(PAGE_X).unwrap();
    let mut urls = browser.trail().iter().map(|page| page.url.clone());
    let step = urls.find(|url| url.path() == "/tessera/continue").unwrap();
    assert_shows(&browser.get(step.as_str()).unwrap(), PAGE_X, "alice");
}

#[test]
fn a_double_click_on_the_hand_off_page_keeps_the_page() {
    for first_cookie_is_kept in [true, false] {
        let world = World::new();
        let link = format!("{GO}?return_to=/goals");
        let form = intercept(&mut world.customer("alice"), &link);
        let body = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(&form.fields)
            .finish();
        let handle = |request| world.acme.receiver.handle(&request).unwrap();
        let post = || handle(Request::new("POST", "/tessera/acs").with_body(body.clone()));
        let (first, second) = (post(), post());

        let next = second.header("location").unwrap();
        let next = Request::new("GET", next.strip_prefix("https://acme.example").unwrap());
        if first_cookie_is_kept {
            let cookie = first.header("set-cookie").unwrap().split(';').next();
            let reply = handle(next.with_header("cookie", cookie.unwrap()));
            assert_eq!(reply.header("location"), Some("https://acme.example/goals"));
        } else {
            assert!(handle(next).body().contains(r#"href="/goals">Start again"#));
        }
    }
}

#[test]
fn a_double_click_on_the_banks_sign_out_still_reaches_the_providers() {
    let world = World::speaking("saml2");
    let mut browser = world.signed_on("alice");
    world.down.lock().unwrap().push("https://acme.example");
    browser.post("https://bank.example/logout", &[]).unwrap();
    world.down.lock().unwrap().clear();
    assert!(has_session(&mut browser));
    for _ in 0..2 {
        let page = browser.post("https://bank.example/logout", &[]).unwrap();
        assert_shows(&page, "https://bank.example/", "welcome");
        assert!(!has_session(&mut browser));
    }
}

#[test]
fn a_double_click_on_the_providers_sign_out_still_reaches_the_bank() {
    let world = World::speaking("saml2");
    world.acme.site.set("partners.bank.slo_binding", "post");
    let mut browser = world.signed_on("alice");
    let logout = "https://acme.example/tessera/logout";
    let mut first_click = browser.clone();
    first_click.stop_at_forms(true).post(logout, &[]).unwrap();
    let page = browser.post(logout, &[]).unwrap();
    assert!(page.body.contains("You are signed out of"), "{page:?}");
    assert_eq!(world.live_user("alice"), None);
}

#[test]
fn reloading_the_end_of_a_logout_says_how_things_stand_now() {
    let world = World::speaking("saml2");
    world.bank.site.set("partners.acme.slo_binding", "redirect");
    let mut browser = world.signed_on("alice");
    let end = browser.post("https://acme.example/tessera/logout", &[]);
    let end = end.unwrap().url;
    let page = browser.get(end.as_str()).unwrap();
    assert!(page.body.contains("You have signed out"), "{page:?}");
    let page = world.signed_on("bob").get(end.as_str()).unwrap();
    assert!(page.body.contains("Sign out?"), "{page:?}");
}
