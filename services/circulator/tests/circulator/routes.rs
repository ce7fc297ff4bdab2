//! The middleware, as an HTTP client sees it.

use std::{fs, thread};

use serde_json::Value;
use tessera_circulator::Request;

use crate::town::Town;

on_both!(one_payment_sent_many_times_at_once_is_charged_once);

/// The status, the charge and the body.
fn get(url: &str, payment: Option<&str>) -> (u16, Option<String>, Vec<u8>) {
    let agent: ureq::Agent = ureq::Agent::config_builder()
        .proxy(None)
        .http_status_as_error(false)
        .build()
        .into();
    let request = payment
        .into_iter()
        .fold(agent.get(url), |request, payment| {
            request.header("Tessera-Payment", payment)
        });
    let mut response = request.call().unwrap();
    assert_eq!(response.headers()["cache-control"], "no-store");
    let charged = response
        .headers()
        .get("tessera-charged")
        .map(|value| value.to_str().unwrap().to_owned());
    (
        response.status().as_u16(),
        charged,
        response.body_mut().read_to_vec().unwrap(),
    )
}

fn refusal(url: &str, payment: Option<&str>) -> Value {
    let (status, _, body) = get(url, payment);
    assert_eq!(status, 402);
    serde_json::from_slice(&body).unwrap()
}

fn unanswered_token(town: &Town, user: &str) -> String {
    let state: Value =
        serde_json::from_slice(&fs::read(town.folder(user).join("wallet.json")).unwrap()).unwrap();
    state["unanswered"][0]["spend"].as_str().unwrap().to_owned()
}

#[test]
fn an_unpaid_request_gets_402_with_the_reason_and_the_price() {
    let town = Town::new();
    let url = format!("{}/report", town.a.url);
    let quote = refusal(&url, None);
    assert_eq!(
        (&quote["reason"], &quote["price"], &quote["currency"]),
        (&"unpaid".into(), &25.into(), &"USD".into())
    );
    assert_eq!(
        (&quote["provider"], &quote["circulators"][0]),
        (&"https://a.example".into(), &"https://bank.example".into())
    );
    assert_eq!(refusal(&url, Some("money"))["reason"], "malformed");
    assert_eq!(town.a.runs(), 0);
}

#[test]
fn an_overheard_payment_buys_nothing_else() {
    let town = Town::new();
    town.a.lose_reply(&town.wallet("alice", 20), "/report");
    let token = unanswered_token(&town, "alice");
    for url in [
        format!("{}/report?more", town.a.url),
        format!("{}/large", town.a.url),
        format!("{}/report", town.b.url),
    ] {
        assert_eq!(refusal(&url, Some(&token))["reason"], "forged");
    }
    assert_eq!(town.balances(), "alice 25, a 25");

    town.a
        .site
        .set("partners.bank.backchannel.operations", "[]");
    assert_eq!(
        refusal(&format!("{}/report", town.a.url), Some(&token))["reason"],
        "unknown_circulator"
    );
}

#[test]
fn the_handler_gets_the_body_and_the_subject_of_a_hand_off() {
    let town = Town::new();
    let wallet = town.wallet("alice", 20);
    let post = Request::new("POST", &format!("{}/report?q=é%20x", town.a.url)).unwrap();
    let bought = wallet.buy(&post.clone().with_body("body"), 25).unwrap();
    assert_eq!(
        (&bought.body[..], bought.charged),
        (&b"\xffbody"[..], Some(25))
    );

    let issuer = sfi_issuer::Issuer::new(town.bank.keyring(), town.circulator.store().clone());
    for (shop, name) in [(&town.a, "a"), (&town.b, "b")] {
        let bought = shop.sell(&wallet, "/quote").unwrap();
        assert_eq!(
            (bought.body, bought.charged),
            (issuer.subject(name, "alice").unwrap().into(), Some(5))
        );
    }
}

#[test]
fn a_request_that_fails_or_is_free_costs_nothing() {
    let town = Town::new();
    let wallet = town.wallet("alice", 20);
    for (path, status) in [
        ("/free", 200),
        ("/missing", 404),
        ("/broken", 500),
        ("/cheap/dear", 500),
    ] {
        let bought = town.a.sell(&wallet, path).unwrap();
        assert_eq!((bought.status, bought.charged), (status, Some(0)), "{path}");
    }
    assert_eq!(town.b.outcome(&wallet, "/report"), "paid");
    assert_eq!(
        (town.balances(), town.a.runs()),
        ("alice 25, b 25".into(), 0)
    );
}

fn one_payment_sent_many_times_at_once_is_charged_once(mut town: Town) {
    let wallet = town.wallet("alice", 20);
    let address = town.answering.take().unwrap().address();
    assert_eq!(town.a.outcome(&wallet, "/report"), "unanswered");
    town.answering = Some(
        town.circulator
            .backchannel()
            .start(std::net::TcpListener::bind(address).unwrap())
            .unwrap(),
    );

    let (url, token) = (
        format!("{}/report", town.a.url),
        unanswered_token(&town, "alice"),
    );
    let replies: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> = (0..4)
            .map(|_| scope.spawn(|| get(&url, Some(&token))))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    });
    assert_eq!(replies, vec![(200, Some("25".to_owned()), vec![0xff]); 4]);
    assert_eq!(town.balances(), "alice 25, a 25");
}
