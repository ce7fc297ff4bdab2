//! `tessera circulator` and `tessera wallet`, as their users meet them.

use std::fs;

use jiff::Timestamp;
use tessera_keyring::testing::TestSite;
use tessera_tests::Run;
use tessera_threshold::testing::TestQuorum;

use super::market::Market;
use crate::tessera;

const MANUAL: &str = include_str!("../../../docs/metering.md");

#[test]
fn a_double_spend_is_caught_reported_and_settled() {
    let market = Market::of(&["a", "b"], "1h");
    let _processes = [
        market.start_circulator(),
        market.start_provider(0),
        market.start_provider(1),
    ];
    let chain = market.enrol("alice", "20")["chain"]
        .as_str()
        .unwrap()
        .to_owned();
    market.copy_wallet("alice", "copy");
    market.circulator(&["collect"]).ok();
    let buy = |wallet, provider| {
        market
            .wallet(
                wallet,
                &[
                    "buy",
                    &market.url(provider, "/report"),
                    "--max-price",
                    "25",
                    "--json",
                ],
            )
            .run()
    };
    assert_eq!(buy("alice", 0).exits(0).json()["body"], "answer to /report");
    assert_eq!(buy("copy", 1).exits(0).json()["charged"], 25);

    market.circulator(&["collect"]).ok();
    let table = market.circulator(&["statement"]).ok();
    assert!(
        table.contains(&format!(
            "alice, chain {chain}: units 1-5 at b, and units 1-5 at a"
        )),
        "{table}"
    );
    let csv = market
        .circulator(&["statement", "--csv", "--from", "2001-01-01"])
        .ok();
    assert!(
        csv.contains("\r\nclient,\"alice\",USD,0,2,50,25,0,0,50\r\n") && csv.ends_with(",25\r\n"),
        "{csv}"
    );
    assert_eq!(buy("alice", 1).exits(1).json()["reason"], "frozen");
    assert!(market.circulator(&["chains"]).ok().contains("frozen"));

    let settle = |amount| {
        market
            .circulator(&[
                "settle",
                "--client",
                "alice",
                "--reference",
                "r1",
                "--amount",
                amount,
            ])
            .run()
    };
    settle("50").exits(0);
    settle("-5").exits(1).says("another payment");
    assert_eq!(market.statement()["clients"][0]["balance"], 0);
    market.circulator(&["freeze", &chain, "--undo"]).ok();
    market.circulator(&["collect"]).ok();
    buy("alice", 1).exits(0);

    let store = tessera_store::Store::open(market.bank.directory().store_url()).unwrap();
    let trail = format!("{:?}", store.audit_records(0, 1_000).unwrap());
    for recorded in [
        "worth",
        "collection",
        "double_spend",
        "settlement",
        "chain-status",
    ] {
        assert!(trail.contains(recorded), "no {recorded} in {trail}");
    }
}

#[test]
fn nothing_is_answered_that_cannot_be_recorded() {
    let market = Market::of(&["a"], "1h");
    let _processes = [market.start_circulator(), market.start_provider(0)];
    market.enrol("alice", "20");
    let rename = |site: &TestSite, from: &str, to: &str| {
        let database = rusqlite::Connection::open(site.path().join("tessera.db")).unwrap();
        database
            .execute_batch(&format!("ALTER TABLE {from} RENAME TO {to}"))
            .unwrap();
    };
    let buy = || {
        market
            .wallet(
                "alice",
                &["buy", &market.url(0, "/report"), "--max-price", "25"],
            )
            .run()
    };

    rename(&market.providers[0].1, "tessera_sale_replies", "away");
    assert_eq!(buy().exits(1).says("store does not answer").stdout, "");
    rename(&market.providers[0].1, "away", "tessera_sale_replies");
    buy().exits(0);

    rename(&market.bank, "tessera_audit", "away");
    market.circulator(&["collect"]).run().exits(1);
    rename(&market.bank, "away", "tessera_audit");
    market.circulator(&["collect"]).ok();
    assert_eq!(market.statement()["clients"][0]["balance"], 25);
}

#[test]
fn a_saved_sign_in_with_a_quorum_draws_a_chain() {
    let market = Market::of(&["a"], "1h");
    let (quorum, name) = (TestQuorum::new("retail"), "alice@A1|asmith@A2");
    quorum.enlist(&market.bank);
    let _processes = [market.start_circulator(), market.start_provider(0)];
    market.wallet("alice", &["init"]).ok();
    let (url, saved) = (
        market.bank.directory().url().to_string(),
        market.folder("alice.login"),
    );
    let draw = || {
        market
            .wallet("alice", &["draw", &url, "--units", "20", "--credential"])
            .arg(&saved)
            .run()
    };
    fs::write(&saved, "{}").unwrap();
    draw().exits(2);
    let credential = quorum.sign_in(name, Timestamp::now());
    fs::write(&saved, credential.to_bytes().unwrap()).unwrap();
    draw().exits(1).says("linked to no account");

    let store = tessera_store::Store::open(market.bank.directory().store_url()).unwrap();
    store.link(None, name, "alice").unwrap();
    draw().exits(0);
    let report = market.url(0, "/report");
    market
        .wallet("alice", &["buy", &report, "--max-price", "25"])
        .ok();
    market.circulator(&["collect"]).ok();
    let client = &market.statement()["clients"][0];
    assert_eq!(
        (&client["name"], &client["balance"]),
        (&"alice".into(), &25.into())
    );
}

#[test]
fn mistakes_are_named() {
    let market = Market::of(&["a"], "1h");
    market
        .wallet("alice", &["balance"])
        .run()
        .exits(2)
        .says("tessera wallet init");
    let key = market.wallet("alice", &["init"]).ok();
    market
        .circulator(&["certify", "-", "--user", ""])
        .feed(&key)
        .exits(2)
        .says("name");
    let certificate = market
        .circulator(&["certify", "-", "--user", "alice"])
        .feed(&key)
        .exits(0)
        .stdout;
    let url = market.bank.directory().url().to_string();
    let draw = |units, text: &str| {
        market
            .wallet(
                "alice",
                &["draw", &url, "--certificate", "-", "--units", units],
            )
            .feed(text)
    };
    draw("1", &key)
        .exits(2)
        .says("client certificate cannot be read");
    draw("0", &certificate).exits(2).says("from 1 to 65536");
    draw("1", &certificate).exits(1).says("no usable answer");
    let _circulator = market.start_circulator();
    draw("65536", &format!("\u{feff}{certificate}\r\n"))
        .exits(1)
        .says("credit limit");

    assert!(
        market
            .circulator(&["collect"])
            .run()
            .exits(1)
            .stdout
            .contains("a: FAILED")
    );
    market
        .circulator(&["freeze", &"0".repeat(32)])
        .run()
        .exits(2)
        .says("no chain");
    market
        .circulator(&["statement", "--from", "2026-03-01T09:30"])
        .run()
        .exits(2)
        .says("write a date");
}

#[test]
fn simulate_needs_no_flag_and_gives_the_table_and_plot_in_the_manual() {
    let folder = tempfile::tempdir().unwrap();
    let plot = folder.path().join("plot.svg");
    let result = tessera()
        .args(["circulator", "simulate", "--json", "--plot"])
        .arg(&plot)
        .run()
        .exits(0)
        .json();
    for (workload, rows) in [("skewed", "rows"), ("random", "random_rows")] {
        let rows = result[rows].as_array().unwrap();
        assert_eq!(rows.len(), 15);
        assert_eq!(
            (&rows[7]["strategy"], &rows[7]["frequency"]),
            (&"score".into(), &0.1.into())
        );
        assert!(
            rows.iter()
                .all(|row| (1.0..=3.0).contains(&row["connections"].as_f64().unwrap()))
        );
        for of_strategy in rows.chunks(5) {
            let strategy = of_strategy[0]["strategy"].as_str().unwrap();
            let mut line = format!("| `{workload}` | `{strategy}` |");
            for row in of_strategy {
                let [connections, exposure] =
                    ["connections", "exposure"].map(|figure| row[figure].as_f64().unwrap());
                line += &format!(" {connections:.2} ({exposure:.1}) |");
            }
            assert!(MANUAL.contains(&line), "the manual lacks {line}");
        }
    }
    assert_eq!(
        fs::read_to_string(plot).unwrap(),
        include_str!("../../../docs/metering.svg")
    );
}
