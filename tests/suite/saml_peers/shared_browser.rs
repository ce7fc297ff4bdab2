//! One browser and two users, in Chromium with its cache on.

use actix_web::{HttpRequest, HttpResponse, web};
use asp_receiver::{Receiver, SignedIn};
use serde_json::json;
use tessera_tests::Browser;

use super::chromium::{connect, sign_in_as};
use super::sites::{Site, store};

const LEAVE_TRACES: &str = "
    document.cookie = 'root=alice; Path=/';
    document.cookie = 'deep=alice; Path=/deep';
    document.cookie = 'partitioned=alice; Path=/; Secure; SameSite=None; Partitioned';
    localStorage.note = sessionStorage.note = 'alice';
    return new Promise(done => { indexedDB.open('alice').onsuccess = e => done(e.target.result.close()) })";
const FIND_TRACES: &str = "return indexedDB.databases().then(databases => JSON.stringify(
    [document.body.innerText, document.cookie, {...localStorage}, {...sessionStorage}, databases]))";

/// An application that lets browsers keep its pages, and shows the cookies that reach it.
fn careless_provider() -> Site {
    async fn page(request: HttpRequest, user: Option<SignedIn>) -> HttpResponse {
        let name = user.as_ref().and_then(|user| user.attribute("name"));
        let cookies = request.headers().get("cookie");
        HttpResponse::Ok()
            .content_type("text/html; charset=utf-8")
            .insert_header(match request.path() {
                "/dated" => ("last-modified", "Mon, 01 Jan 2001 00:00:00 GMT"),
                _ => ("cache-control", "private, max-age=3600"),
            })
            .body(format!(
                r#"Hello {} {cookies:?}<form method="post" action="/tessera/logout"><button>Out</button></form>"#,
                name.unwrap_or("stranger")
            ))
    }
    Site::start("acme", |keys| {
        let receiver = Receiver::new(keys.keyring(), store(keys));
        move |config: &mut web::ServiceConfig| {
            let pages = web::scope("").wrap(receiver.protect());
            config
                .configure(receiver.routes())
                .route("/deep/unwrapped", web::get().to(page))
                .service(pages.default_service(web::to(page)));
        }
    })
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_shows_the_next_user_nothing_of_the_last() {
    for ending in ["provider's logout", "redirect", "post", "no logout"] {
        let (bank, provider, browser) = (Site::bank(), careless_provider(), Browser::start());
        connect(&bank, &provider, "native");
        let pages = ["/dated", "/deep/unwrapped", "/deep/kept"].map(|path| provider.at(path));
        let traces_on = |page: &str| {
            browser.open(page);
            browser.script(FIND_TRACES).as_str().unwrap().to_owned()
        };
        browser.open(&provider.url);
        sign_in_as(&browser, "alice");
        browser.wait_for_text("Hello alice");
        browser.script(LEAVE_TRACES);
        for page in &pages {
            assert!(traces_on(page).contains("Hello alice"));
        }
        // Her name, three cookies as the server and as scripts see them, and three stores.
        assert_eq!(traces_on(&pages[2]).matches("alice").count(), 10);

        match ending {
            "provider's logout" => {
                browser.click("button");
                browser.wait_for_text("You have signed out");
            }
            // The bank's logout, by either binding.
            "redirect" | "post" => {
                bank.keys.set("partners.acme.slo_binding", ending);
                browser.open(&bank.url);
                browser.click("button");
                browser.wait_for_text("Welcome to the bank");
            }
            _ => {}
        }
        if ending != "no logout" {
            // Her session at the bank is not the provider's to end, and would sign her on again.
            browser.open(&bank.url);
            browser.devtools(
                "Network.deleteCookies",
                json!({"name": "portal", "url": bank.url}),
            );
            let history = browser.devtools("Page.getNavigationHistory", json!({}));
            let mut entries = history["entries"].as_array().unwrap().iter();
            let hers = entries.rfind(|entry| entry["url"] == *pages[2]).unwrap();
            browser.devtools(
                "Page.navigateToHistoryEntry",
                json!({"entryId": hers["id"]}),
            );
            browser.wait_for_text("Who are you?");
            let traces = traces_on(&pages[1]);
            assert!(traces.contains("Hello stranger"), "{ending}: {traces}");
            assert!(!traces.contains("alice"), "{ending}: {traces}");
        }

        browser.open(&bank.at("/login?return_to=/tessera/go/acme"));
        sign_in_as(&browser, "bob");
        browser.wait_for_text("Hello bob");
        for page in &pages {
            let traces = traces_on(page);
            assert!(traces.contains("Hello bob"), "{ending}: {traces}");
            assert!(!traces.contains("alice"), "{ending}: {traces}");
        }
    }
}
