//! `kill -9` of each party.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use serde_json::Value;
use tessera_circulator::{Request, Wallet};
use tessera_tests::{Run, wait_until};

use super::market::Market;
use super::provider;

const CLIENTS: [&str; 4] = ["alice", "bob", "carol", "dave"];

/// Each account's spends and balance.
type Books = BTreeMap<String, (u64, u64)>;

#[derive(Default)]
struct Progress {
    served: AtomicUsize,
    retried: AtomicUsize,
    stop: AtomicBool,
}

/// Stops the clients also when the test fails.
struct Stop<'a>(&'a Progress);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.stop.store(true, SeqCst);
    }
}

#[test]
fn the_ledger_matches_what_was_served_though_every_process_is_killed() {
    provider::serve_if_started_for_it();
    let market = Market::of(&["a", "b", "c"], "100ms");
    let start = |number| {
        if number == 3 {
            market.start_circulator()
        } else {
            market.start_provider(number)
        }
    };
    let mut processes: Vec<_> = (0..4).map(|number| Some(start(number))).collect();
    for client in CLIENTS {
        market.enrol(client, "5000");
    }

    let (market, progress) = (&market, &Progress::default());
    let serve_more = || {
        let goal = progress.served.load(SeqCst) + 25;
        wait_until("more requests are served", || {
            (progress.served.load(SeqCst) >= goal).then_some(())
        });
    };
    let purchases: Vec<_> = thread::scope(|scope| {
        let stop = Stop(progress);
        let clients: Vec<_> = (0..CLIENTS.len())
            .map(|client| scope.spawn(move || shop(market, client, progress)))
            .collect();
        for number in [0, 1, 2, 3, 0, 1, 2, 3] {
            serve_more();
            processes[number] = None;
            thread::sleep(Duration::from_millis(700));
            processes[number] = Some(start(number));
        }
        serve_more();
        drop(stop);
        clients
            .into_iter()
            .flat_map(|client| client.join().unwrap())
            .collect()
    });
    assert!(
        progress.retried.load(SeqCst) > 0,
        "no client noticed a kill"
    );

    let mut expected = Books::new();
    for (client, provider, price) in purchases {
        for account in [client, provider] {
            let (spends, balance) = expected.entry(account.to_owned()).or_default();
            (*spends, *balance) = (*spends + 1, *balance + price);
        }
    }
    wait_until(
        "the circulator's own visits have collected everything",
        || (books(&market.statement()) == expected).then_some(()),
    );
    market.circulator(&["collect"]).ok();
    let statement = market.statement();
    assert_eq!(books(&statement), expected);
    assert_eq!(
        [&statement["double_spends"], &statement["disputes"]],
        [&Value::Array(Vec::new()); 2]
    );
}

/// Buys until told to stop, repeating each request until it is served.
fn shop(
    market: &Market,
    client: usize,
    progress: &Progress,
) -> Vec<(&'static str, &'static str, u64)> {
    let wallet = Wallet::open(market.folder(CLIENTS[client])).unwrap();
    let mut purchases = Vec::new();
    while !progress.stop.load(SeqCst) {
        let number = purchases.len();
        let (provider, (path, price)) = (
            (client + number / 3) % 3,
            [("report", 25), ("quote", 5)][number % 2],
        );
        let target = format!("/{path}?{client}-{number}");
        let request = Request::get(&market.url(provider, &target)).unwrap();
        let bought = wait_until("a request is served", || {
            match wallet.buy(&request, price) {
                Err(error) if matches!(error.reason(), "unanswered" | "unreachable") => {
                    progress.retried.fetch_add(1, SeqCst);
                    None
                }
                outcome => Some(outcome.unwrap()),
            }
        });
        assert_eq!(
            (bought.body, bought.charged),
            (format!("answer to {target}").into(), Some(price))
        );
        purchases.push((CLIENTS[client], market.providers[provider].0, price));
        progress.served.fetch_add(1, SeqCst);
    }
    purchases
}

fn books(statement: &Value) -> Books {
    let accounts = ["clients", "providers"]
        .into_iter()
        .flat_map(|side| statement[side].as_array().unwrap());
    let figures = |account: &Value| {
        (
            account["spends"].as_u64().unwrap(),
            account["balance"].as_u64().unwrap(),
        )
    };
    accounts
        .map(|account| {
            (
                account["name"].as_str().unwrap().to_owned(),
                figures(account),
            )
        })
        .collect()
}

#[test]
fn a_wallet_and_its_provider_killed_in_mid_request_pay_once() {
    let market = Market::of(&["a"], "1h");
    let (mut provider, _circulator) = (market.start_provider(0), market.start_circulator());
    market.enrol("alice", "20");
    let buy = || {
        market.wallet(
            "alice",
            &["buy", &market.url(0, "/report?slow"), "--max-price", "25"],
        )
    };

    let buying = buy().daemon();
    provider.wait_for("working on");
    drop((buying, provider));
    assert!(
        market
            .wallet("alice", &["balance"])
            .ok()
            .contains("Unanswered")
    );
    let _provider = market.start_provider(0);
    assert_eq!(
        buy().run().exits(0).says("charged 25").stdout,
        "answer to /report?slow"
    );

    market.circulator(&["collect"]).ok();
    assert_eq!(books(&market.statement())["alice"], (1, 25));
    assert_eq!(
        market.wallet("alice", &["balance", "--json"]).run().json()["chains"][0]["left"],
        15
    );
}
