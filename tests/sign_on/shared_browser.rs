//! When a browser is told to drop what it holds. `saml_peers` shows that Chromium then does.

use asp_receiver::{Reply, Request};
use tessera_browser::agent::Agent;
use tessera_keyring::testing::TestSite;

use crate::world::*;

const ALL: &str = r#""cache", "cookies", "storage""#;

fn cleared(browser: &Agent) -> Vec<&str> {
    let pages = browser.trail().iter();
    pages
        .filter_map(|it| it.header("clear-site-data"))
        .collect()
}

#[test]
fn a_browser_is_cleared_at_a_logout_or_a_change_of_user_and_not_otherwise() {
    let world = World::new();
    let mut browser = world.signed_on("alice");
    assert_eq!(cleared(&browser), [""; 0]);
    browser.get(GO).unwrap();
    assert_eq!(cleared(&browser), [""; 0]);

    for (user, logout) in [
        ("bob", "https://acme.example/tessera/logout"),
        ("carol", "https://bank.example/logout"),
    ] {
        let login = "https://bank.example/login";
        browser.post(login, &[("user", user)]).unwrap();
        assert_shows(&browser.get(GO).unwrap(), HOME, user);
        assert_eq!(cleared(&browser), [ALL]);
        browser.post(logout, &[]).unwrap();
        assert_eq!(cleared(&browser), [ALL]);
    }
}

#[test]
fn someone_elses_logout_clears_nothing() {
    let world = World::new();
    world.bank.site.set("partners.acme.slo_binding", "redirect");
    world.down.lock().unwrap().push("https://acme.example");
    let mut mallory = world.customer("mallory");
    mallory.get(GO).unwrap();
    let report = mallory.post("https://bank.example/logout", &[]).unwrap();
    world.down.lock().unwrap().clear();

    let mut alice = world.signed_on("alice");
    let visit = format!("{}&step=visit&provider=0", report.url).replace("&step=next", "");
    assert_eq!(alice.get(&visit).unwrap().body, "accounts");
    assert!(
        alice
            .trail()
            .iter()
            .any(|it| it.url.host_str() == Some("acme.example"))
    );
    assert_eq!(cleared(&alice), [""; 0]);
}

#[test]
fn a_logout_leaves_the_cookies_of_a_bank_in_the_same_domain() {
    let acme = TestSite::at("acme", "https://planner.bank.example");
    let world = World::of(TestSite::new("bank"), acme, "native");
    let mut browser = world.customer("alice");
    browser.get(GO).unwrap();
    let logout = "https://planner.bank.example/tessera/logout";
    browser.post(logout, &[]).unwrap();
    assert_eq!(cleared(&browser), [r#""cache", "storage""#]);
}

#[test]
fn only_our_own_page_gets_the_reply_that_was_held_while_cookies_were_cleared() {
    let world = World::new();
    let receiver = &world.acme.receiver;
    let owner = receiver.session_cookie_name().replace("session", "owner");
    let request = Request::new("GET", "/")
        .with_header("user-agent", "Mozilla/5.0")
        .with_header("sec-fetch-site", "cross-site")
        .with_header("cookie", format!("{owner}=alice; __Host-tessera-1-known=k"));
    let page = receiver.note_owner(&request, "bob", Reply::redirect("/bobs"));
    assert_eq!(page.header("set-cookie"), None);
    let (_, ticket) = page.body().split_once(r#""ticket" value=""#).unwrap();
    let post = |query: &str, relation: &str| {
        let request = Request::new("POST", &format!("/tessera/clear{query}"))
            .with_header("sec-fetch-site", relation)
            .with_body(format!("ticket={}", &ticket[..64]));
        receiver.handle(&request).unwrap()
    };
    for relation in ["cross-site", "same-site", "none"] {
        assert_eq!(post("", relation).status(), 403);
        assert_eq!(post("?cleared=1", relation).status(), 403);
    }
    let clearing = post("", "same-origin");
    assert_eq!(clearing.header("clear-site-data"), Some(r#""cookies""#));
    for _ in 0..2 {
        let held = post("?cleared=1", "same-origin");
        assert_eq!(held.header("location"), Some("/bobs"));
        let mut lines = held.headers().map(|(_, value)| value);
        assert!(lines.any(|it| it.starts_with("__Host-tessera-1-known=k;")));
    }
}
