//! What a browser is told to keep and to drop. The suite shows that Chromium obeys.

use tessera_browser::agent::Agent;

use crate::application::{Application, answer};
use crate::sessions::with_own_host;
use crate::world::{World, application, user};

#[test]
fn no_cache_may_store_a_signed_in_users_response_but_public_code_and_fonts() {
    let app = Application::start(|seen| {
        let mut response = answer(200, &[("x-accel-expires", "60")], "");
        for name in ["cache-control", "content-type"] {
            let wanted = seen.headers()[format!("want-{name}")].clone();
            response.headers_mut().insert(name, wanted);
        }
        response
    });
    let world = World::start(&application("a", &app.url, "headers"));
    let cookies = world.hand_off(&user("alice")).cookies;
    for (control, kind, is_kept) in [
        ("private, max-age=600", "text/html", false),
        ("no-cache", "application/json", false),
        ("public, max-age=0", "application/pdf", false),
        ("max-age=600", "text/javascript", false),
        ("public, max-age=600", "text/css", true),
    ] {
        let wants = format!("Want-Cache-Control: {control}\r\nWant-Content-Type: {kind}\r\n");
        let response = world.get("/a/", &(wants + &cookies));
        let expected = if is_kept {
            control
        } else {
            "private, no-store"
        };
        assert!(
            response.contains(&format!("cache-control: {expected}\r\n")),
            "{response}"
        );
        assert_eq!(response.contains("x-accel-expires"), is_kept);
    }
}

/// The hosts that told the browser to drop its storage during the last navigation.
fn cleared(agent: &Agent) -> Vec<&str> {
    let clears = |it: &str| it.contains("storage") && it.contains("cache");
    let trail = agent.trail().iter();
    let clearing = trail.filter(|page| page.header("clear-site-data").is_some_and(clears));
    let mut hosts: Vec<_> = clearing.filter_map(|page| page.url.host_str()).collect();
    hosts.dedup();
    hosts
}

#[test]
fn a_logout_clears_every_host_that_the_session_reached_and_a_link_clears_none() {
    let (world, _app, host) = with_own_host();
    let mut visitor = world.login();
    assert_eq!(visitor.agent.get(&host).unwrap().body, "hello");
    visitor.agent.get(&format!("{host}/tessera/leave")).unwrap();
    assert!(cleared(&visitor.agent).is_empty());
    world.sign_out(&mut visitor);
    assert_eq!(
        cleared(&visitor.agent),
        ["127.0.0.1", "localhost", "127.0.0.1"]
    );
}
