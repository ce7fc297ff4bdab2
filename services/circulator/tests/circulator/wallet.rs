//! The wallet: lost replies, limits and its files.

use std::{fs, thread};

use jiff::SignedDuration;
use tessera_circulator::{Request, Status, Wallet, WalletError};

use crate::town::Town;

fn left(wallet: &Wallet) -> Vec<u32> {
    wallet
        .balance()
        .unwrap()
        .chains
        .iter()
        .map(|chain| chain.left)
        .collect()
}

#[test]
fn a_lost_reply_is_fetched_again_by_a_new_process_without_paying_twice() {
    let town = Town::new();
    let wallet = town.wallet("alice", 20);
    town.a.lose_reply(&wallet, "/report");
    assert_eq!(town.b.outcome(&wallet, "/report"), "paid");

    let wallet = Wallet::open(town.folder("alice")).unwrap();
    assert_eq!(
        wallet.balance().unwrap().unanswered,
        [format!("GET {}/report", town.a.url)]
    );
    let bought = town.a.sell(&wallet, "/report").unwrap();
    let header = |wanted| {
        bought
            .headers
            .iter()
            .find(|(name, _)| name == wanted)
            .map(|(_, value)| value.as_str())
    };
    assert_eq!(
        (header("x-run"), header("set-cookie"), &bought.body[..]),
        (Some("1"), None, &[0xff][..])
    );
    assert_eq!(
        (left(&wallet), town.a.runs(), town.balances()),
        (vec![10], 1, "alice 50, a 25, b 25".into())
    );

    assert_eq!(
        (town.a.outcome(&wallet, "/report"), town.a.runs()),
        ("paid".into(), 2),
        "the next is a new purchase"
    );
}

#[test]
fn a_reply_too_large_to_keep_is_made_again() {
    let town = Town::new();
    let wallet = town.wallet("alice", 20);
    town.a.lose_reply(&wallet, "/large");
    assert!(
        town.a
            .sell(&wallet, "/large")
            .unwrap()
            .body
            .ends_with(b" true")
    );
    assert_eq!(town.balances(), "alice 25, a 25");
}

#[test]
fn after_the_retry_window_it_says_so_and_does_not_quietly_pay_again() {
    let town = Town::new();
    let wallet = town.wallet("alice", 20);
    town.a.lose_reply(&wallet, "/report");
    town.clock.advance(SignedDuration::from_mins(15));
    assert!(matches!(
        town.a.sell(&wallet, "/report"),
        Err(WalletError::Refused { charged: 25, .. })
    ));
    assert_eq!(
        (left(&wallet), town.balances()),
        (vec![15], "alice 25, a 25".into())
    );
}

#[test]
fn a_payment_that_was_never_charged_is_replaced() {
    let town = Town::new();
    let wallet = town.wallet("alice", 20);
    town.a.lose_reply(&wallet, "/broken");
    assert_eq!(town.a.sell(&wallet, "/broken").unwrap().status, 500);
    assert_eq!((left(&wallet), town.balances()), (vec![10], String::new()));
}

#[test]
fn it_pays_no_more_than_it_is_told_and_says_why_it_cannot() {
    let town = Town::new();
    assert_eq!(
        town.a.outcome(&town.empty_wallet("bob"), "/report"),
        "no_chain"
    );
    let wallet = town.wallet("alice", 6);
    for (path, most) in [("/report", 24), ("/quote", 4)] {
        assert_eq!(
            wallet
                .buy(&town.a.request(path), most)
                .unwrap_err()
                .reason(),
            "too_dear"
        );
    }
    assert_eq!(
        ["/report", "/report"].map(|path| town.a.outcome(&wallet, path)),
        ["paid", "exhausted"]
    );
    town.clock.advance(SignedDuration::from_hours(24));
    assert_eq!(town.a.outcome(&wallet, "/quote"), "expired");
    assert!(Request::get("http://reports.example/").is_err());
}

#[test]
fn frozen_chains_do_not_block_a_wallet_that_holds_another() {
    let town = Town::new();
    let frozen = [10, 11].map(|units| {
        let held = town.wallet("alice", units).balance().unwrap().chains;
        held.last().unwrap().chain
    });
    let wallet = town.wallet("alice", 20);
    for chain in frozen {
        town.circulator.set_status(chain, Status::Frozen).unwrap();
    }
    assert_eq!(
        [(); 2].map(|()| town.a.outcome(&wallet, "/report")),
        ["paid", "paid"]
    );
    assert_eq!(left(&wallet), [10, 5, 6], "each was offered once");
    assert_eq!(town.balances(), "alice 50, a 50");
}

#[test]
fn a_wallet_tells_which_chain_is_frozen_until_it_pays_again() {
    let town = Town::new();
    let wallet = town.wallet("alice", 20);
    let refusals = || -> Vec<_> {
        let held = wallet.balance().unwrap().chains;
        held.into_iter().map(|held| held.refused).collect()
    };
    let chain = wallet.balance().unwrap().chains[0].chain;
    town.circulator.set_status(chain, Status::Frozen).unwrap();
    assert_eq!(town.a.outcome(&wallet, "/report"), "frozen");
    town.wallet("alice", 5);
    assert_eq!(refusals(), [None, Some("frozen".into())]);

    town.circulator.set_status(chain, Status::Open).unwrap();
    town.collect();
    assert_eq!(
        [(); 2].map(|()| town.a.outcome(&wallet, "/report")),
        ["paid", "paid"]
    );
    assert_eq!(refusals(), [None, None]);
}

#[test]
fn an_unanswered_payment_from_a_chain_that_is_then_frozen_is_replaced() {
    let mut town = Town::new();
    let first = town.wallet("alice", 10).balance().unwrap().chains[0].chain;
    let wallet = town.wallet("alice", 20);
    town.answering = None;
    assert_eq!(town.a.outcome(&wallet, "/report"), "unanswered");
    town.circulator.set_status(first, Status::Frozen).unwrap();
    town.collect();
    assert_eq!(town.a.outcome(&wallet, "/report"), "paid");
    assert_eq!(town.balances(), "alice 25, a 25");
}

#[test]
fn those_who_share_a_wallet_take_turns() {
    let town = Town::new();
    town.wallet("alice", 40);
    thread::scope(|scope| {
        for shop in [&town.a, &town.b, &town.a, &town.b] {
            let wallet = Wallet::open(town.folder("alice")).unwrap();
            scope.spawn(move || {
                (0..5).for_each(|_| assert_eq!(shop.outcome(&wallet, "/quote"), "paid"))
            });
        }
    });
    assert_eq!(town.balances(), "alice 100, a 50, b 50");
}

#[test]
fn its_files_are_private_and_never_replaced_by_mistake() {
    let town = Town::new();
    let wallet = town.wallet("alice", 20);
    assert_eq!(town.empty_wallet("alice").public_key(), wallet.public_key());
    let file = town.folder("alice").join("wallet.json");
    #[cfg(unix)]
    for file in [&file, &file.with_file_name("key.pem")] {
        assert_eq!(
            std::os::unix::fs::MetadataExt::mode(&fs::metadata(file).unwrap()) & 0o777,
            0o600
        );
    }
    let later = fs::read_to_string(&file)
        .unwrap()
        .replace("\"version\": 1", "\"version\": 2, \"novelty\": 1");
    let refusal = |text: &str| {
        fs::write(&file, text).unwrap();
        let refusal = town.a.sell(&wallet, "/report").unwrap_err();
        assert_eq!(fs::read_to_string(&file).unwrap(), text);
        refusal
    };
    assert!(matches!(
        refusal(&later),
        WalletError::Version { found: 2, .. }
    ));
    assert!(matches!(refusal("{"), WalletError::Damaged { .. }));
}
