//! Whose session a pull serves, and what a restart keeps.

use jiff::Timestamp;
use tessera_browser::agent::Agent;
use tessera_keyring::Directory;
use tessera_store::{Handoffs, Store};
use tessera_tests::wait_until;

use super::{Demo, submit_password};

fn wait_until_signed_out_of_the_planner(demo: &Demo, browser: &mut Agent) {
    let plan = format!("{}plan", demo.site("planner"));
    wait_until("the planner's session ends", || {
        (browser.fetch(&plan).unwrap().status == 401).then_some(())
    });
}

#[test]
fn a_pull_serves_only_the_browser_whose_session_is_live() {
    let demo = Demo::start();
    let planner = demo.site("planner");
    let (mut first, mut second) = (demo.alice_at_the_planner(), demo.alice_at_the_planner());

    // The bank ends the first browser's hand-off, and the planner has not been told yet.
    let overview = first.get(&planner).unwrap().body;
    let field = |label: &str| {
        let (_, rest) = overview
            .split_once(&format!(">{label}</th><td class=\"code\">"))
            .unwrap();
        rest.split('<').next().unwrap()
    };
    let bank = Directory::load(demo.folder.path().join("bank")).unwrap();
    let hand_off = Handoffs::OfSubject {
        partner_id: bank.partner("planner").unwrap().id(),
        subject: field("Subject"),
        reference: Some(field("Session")),
    };
    let store = Store::open(bank.store_url()).unwrap();
    let ended = store.end_handoffs(hand_off, Timestamp::now(), |_| false);
    assert_eq!(ended.unwrap().len(), 1);

    let mut stranger = Agent::new();
    let answers = [&mut first, &mut second, &mut stranger].map(|browser| {
        let shows = |browser: &mut Agent, path: &str, words: &str| {
            let page = browser.get(&format!("{planner}{path}")).unwrap();
            page.body.contains(words)
        };
        (
            shows(browser, "", "$157,280"),
            shows(browser, "pulls", ">answered<"),
        )
    });
    assert_eq!(answers, [(false, false), (true, true), (false, false)]);
}

#[test]
fn a_restart_keeps_the_wallets_balance_and_the_banks_sessions() {
    let demo = Demo::start();
    let (mut browser, reports) = (demo.alice_at_the_planner(), demo.site("reports"));
    let form = browser.get(&reports).unwrap();
    assert!(browser.submit(&form, &[]).unwrap().body.contains(">$4.75<"));

    let demo = demo.restart();
    assert!(browser.get(&reports).unwrap().body.contains(">$4.75<"));
    assert!(browser.submit(&form, &[]).unwrap().body.contains(">$4.75<"));
    let home = browser.get(&demo.url).unwrap();
    assert!(home.body.contains("Welcome, Alice"), "{home:?}");
    browser.submit(&home, &[]).unwrap();
    wait_until_signed_out_of_the_planner(&demo, &mut browser);
}

#[test]
fn a_sign_in_whose_reply_was_lost_keeps_the_earlier_hand_offs_within_reach() {
    let demo = Demo::start();
    let mut browser = demo.alice_at_the_planner();
    let form = browser.get(&format!("{}login", demo.url)).unwrap();
    submit_password(&mut browser.clone(), &form, "alice");
    let home = submit_password(&mut browser, &form, "alice");
    browser.submit(&home, &[]).unwrap();
    wait_until_signed_out_of_the_planner(&demo, &mut browser);
}

#[test]
fn another_customers_sign_in_ends_the_last_ones_sessions() {
    let demo = Demo::start();
    let mut browser = demo.alice_at_the_planner();
    let mut with_alices_cookies = browser.clone();
    let form = browser.get(&format!("{}login", demo.url)).unwrap();
    let home = submit_password(&mut browser, &form, "bob");
    assert!(home.body.contains("Welcome, Bob"), "{home:?}");
    wait_until_signed_out_of_the_planner(&demo, &mut with_alices_cookies);
    let page = with_alices_cookies.get(&demo.url).unwrap();
    assert_eq!(page.url.path(), "/login");
}

#[test]
fn a_change_of_customer_while_the_store_is_down_can_be_tried_again() {
    let demo = Demo::start();
    let mut browser = demo.alice_at_the_planner();
    let mut with_alices_cookies = browser.clone();
    let form = browser.get(&format!("{}login", demo.url)).unwrap();
    let bank = Directory::load(demo.folder.path().join("bank")).unwrap();
    let file = bank.store_url().strip_prefix("sqlite:").unwrap();
    let store = rusqlite::Connection::open(file).unwrap();
    let fail = "CREATE TRIGGER down BEFORE UPDATE ON tessera_handoffs
                BEGIN SELECT RAISE(ABORT, 'down'); END";
    store.execute_batch(fail).unwrap();
    assert_eq!(submit_password(&mut browser, &form, "bob").status, 503);

    store.execute_batch("DROP TRIGGER down").unwrap();
    let home = submit_password(&mut browser, &form, "bob");
    assert!(home.body.contains("Welcome, Bob"), "{home:?}");
    wait_until_signed_out_of_the_planner(&demo, &mut with_alices_cookies);
}

#[test]
fn another_site_cannot_sign_a_visitor_in_at_the_bank() {
    let (demo, mut browser) = (Demo::start(), Agent::new());
    let (login, bobs) = (
        format!("{}login", demo.url),
        [("user", "bob"), ("password", "tessera")],
    );
    let page = browser.post_from(&demo.site("planner"), &login, &bobs);
    assert_eq!(page.unwrap().status, 403);
    assert_eq!(browser.get(&demo.url).unwrap().url.path(), "/login");
}
