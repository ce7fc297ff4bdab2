//! Signing out at the bank, in Chromium.

use std::net::TcpListener;

use actix_web::guard::fn_guard;
use actix_web::{HttpRequest, web};
use asp_receiver::{Receiver, Reply, SignedIn};
use jiff::Timestamp;
use tessera_keyring::Role;
use tessera_tests::{Browser, free_port};
use tessera_token::message::{Inbound, Logout, LogoutResponse, Outbound};

use super::chromium::{assert_fits_a_phone, connect, sign_in_as};
use super::sites::{Site, html, store};

/// Like many a SAML library's example, it ends only the session whose cookie it is shown, and
/// reports success either way.
fn provider_that_needs_its_cookie(name: &str) -> Site {
    async fn claim_success(request: HttpRequest, receiver: Receiver) -> Reply {
        let (ours, now) = (receiver.keyring().current(), Timestamp::now());
        let received = Logout::receive_from(
            Role::Bank,
            Inbound::Query(request.query_string()),
            &ours,
            now,
        )
        .unwrap();
        let Logout::Request(asked) = received.message else {
            panic!("expected a request");
        };
        let (relay_state, bank) = (received.relay_state, ours.partner("bank").unwrap());
        match LogoutResponse::success(&asked.id).send(relay_state.as_deref(), &ours, bank, now) {
            Ok(Outbound::Redirect { url }) => Reply::redirect(&url),
            other => panic!("expected the Redirect binding: {other:?}"),
        }
    }
    Site::start(name, |keys| {
        let receiver = Receiver::new(keys.keyring(), store(keys));
        move |config: &mut web::ServiceConfig| {
            let no_cookie = fn_guard(|request| !request.head().headers.contains_key("cookie"));
            let slo = web::resource("/tessera/slo").guard(no_cookie);
            config
                .service(slo.to(claim_success))
                .configure(receiver.routes())
                .default_service(web::to(async |_: SignedIn| html("Hello alice")));
        }
    })
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_signs_out_of_every_live_provider_names_the_dead_and_tries_them_again() {
    let (bank, browser) = (Site::bank(), Browser::start());
    let providers = [
        ("absent", "saml2", Site::provider("absent")),
        ("hung", "saml2", Site::provider("hung")),
        ("needy", "saml2", provider_that_needs_its_cookie("needy")),
        ("plain", "native", Site::provider("plain")),
        ("posting", "saml2", Site::provider("posting")),
    ];
    browser.open(&bank.at("/login"));
    sign_in_as(&browser, "alice");
    browser.wait_for_text("Your accounts");
    let mut cookies = Vec::new();
    for (name, format, provider) in &providers {
        connect(&bank, provider, format);
        let binding = if *name == "posting" {
            "post"
        } else {
            "redirect"
        };
        bank.keys.set(&format!("partners.{name}.name"), name);
        bank.keys
            .set(&format!("partners.{name}.slo_binding"), binding);
        provider.keys.set("partners.bank.slo_binding", binding);
        browser.open(&bank.at(&format!("/tessera/go/{name}")));
        browser.wait_for_text("Hello alice");
        let all = browser.get("/cookie");
        let mut all = all.as_array().unwrap().iter();
        let session = all.find(|it| it["name"].as_str().unwrap().ends_with("-session"));
        cookies.push(session.unwrap()["value"].as_str().unwrap().to_owned());
    }
    let live = || {
        let sessions = providers.iter().zip(&cookies);
        let live = sessions.filter(|((.., provider), cookie)| {
            let session = store(&provider.keys).session(cookie, Timestamp::now());
            session.unwrap().is_some()
        });
        live.map(|((name, ..), _)| *name).collect::<Vec<_>>()
    };
    assert_eq!(live().len(), 5);
    let set_slo = |name: &str, site: &str| {
        let url = format!("{site}/tessera/slo");
        bank.keys.set(&format!("partners.{name}.slo_url"), &url);
    };
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    set_slo("absent", &format!("http://127.0.0.1:{}", free_port()));
    set_slo("hung", &format!("http://{}", silent.local_addr().unwrap()));

    browser.open(&bank.url);
    browser.click("button");
    browser.wait_for_text("did not confirm that they have signed you out: absent, hung.");
    assert_eq!(live(), ["absent", "hung"]);
    assert_fits_a_phone(&browser, "unconfirmed");

    for (name, _, provider) in &providers {
        set_slo(name, &provider.url);
    }
    browser.click("a[href$=frames]");
    browser.wait_for_text("Welcome to the bank");
    assert_eq!(live(), [""; 0]);
}
