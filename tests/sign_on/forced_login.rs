//! Another site has a victim's browser post someone else's unused token.

use asp_receiver::Request;
use tessera_browser::agent::{Agent, Form};

use crate::log;
use crate::world::*;

const ELSEWHERE: &str = "https://elsewhere.example/";

fn bobs_token(world: &World) -> Form {
    intercept(&mut world.customer("bob"), GO)
}

fn asked_the_bank(browser: &Agent) -> bool {
    let mut trail = browser.trail().iter();
    trail.any(|page| page.url.path() == "/tessera/sso")
}

#[test]
fn a_token_posted_from_another_site_signs_on_only_the_browsers_real_user() {
    for format in FORMATS {
        let world = World::speaking(format);
        world.add_bank("union");
        for site in [ELSEWHERE, "https://union.example/", HOME] {
            let mut alice = world.customer("alice");
            let page = deliver_from(site, &mut alice, &bobs_token(&world));
            assert_shows(&page, HOME, "alice");

            let mut nobody = world.browser();
            assert_login(&deliver_from(site, &mut nobody, &bobs_token(&world)), false);
            assert!(!has_session(&mut nobody));
        }
    }
}

#[test]
fn an_ordinary_link_costs_one_trip() {
    for format in ["native", "saml2", "legacy"] {
        let browser = World::speaking(format).signed_on("alice");
        assert!(!asked_the_bank(&browser));
    }
}

#[test]
fn only_the_issuers_origin_or_no_browser_opens_a_session_at_once() {
    let world = World::new();
    for (header, at_once) in [
        (("Origin", "https://bank.example"), true),
        (("User-Agent", "curl/8.0"), true),
        (("Sec-Fetch-Mode", "cors"), true),
        (("Origin", "null"), false),
        (("Origin", ""), false),
        (("Origin", "http://bank.example"), false),
        (("Origin", "https://bank.example:444"), false),
        (("Origin", "https://bank.example.elsewhere.example"), false),
        (("Sec-Fetch-Site", "cross-site"), false),
        (("Sec-Fetch-Mode", "navigate"), false),
        (("Referer", ELSEWHERE), false),
        (("User-Agent", "Mozilla/5.0 (Trident/7.0)"), false),
    ] {
        let body = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(bobs_token(&world).fields)
            .finish();
        let post = Request::new("POST", "/tessera/acs").with_header(header.0, header.1);
        let reply = world.acme.receiver.handle(&post.with_body(body)).unwrap();
        let next = reply.header("location").unwrap();
        assert_eq!(next.contains("/tessera/continue"), at_once, "{header:?}");
        assert_eq!(reply.header("set-cookie").is_some(), at_once, "{header:?}");
        // The next address, as a link, signs no other browser on as bob.
        let mut alice = world.customer("alice");
        assert_ne!(alice.get(next).unwrap().body, "bob");
        assert_eq!(alice.get(HOME).unwrap().body, "alice");
    }
}

#[test]
fn where_the_partner_cannot_confirm_a_planted_token_is_refused_with_the_remedy() {
    let (legacy, no_sso_url) = (World::speaking("legacy"), World::new());
    let site = &no_sso_url.acme.site;
    site.edit(|editor| editor.unset("partners.bank.sso_url"));
    for world in [legacy, no_sso_url] {
        let mut alice = world.customer("alice");
        let page = deliver_from(ELSEWHERE, &mut alice, &bobs_token(&world));
        assert_refused(&page, "wrong_origin");
        assert!(log::line_for(&page.body).contains("partners.bank.origins"));
        assert!(!has_session(&mut alice));

        let origins = r#"["https://elsewhere.example"]"#;
        world.acme.site.set("partners.bank.origins", origins);
        let page = deliver_from(ELSEWHERE, &mut alice, &bobs_token(&world));
        assert_shows(&page, HOME, "bob");
    }
}

#[test]
fn a_bank_that_never_answers_the_request_does_not_send_the_browser_round_for_ever() {
    let world = World::new();
    world.acme.site.set("partners.bank.sso_url", GO);
    let origins = r#"["https://www.bank.example"]"#;
    world.acme.site.set("partners.bank.origins", origins);
    assert_refused(&world.customer("alice").get(GO).unwrap(), "unconfirmed");
}
