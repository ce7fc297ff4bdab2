//! Drawing chains.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::thread;

use tessera_circulator::{Side, WalletError};
use tessera_threshold::testing::TestQuorum;

use crate::town::Town;

on_both!(credit_is_used_by_chains_and_freed_by_payment);

fn credit_is_used_by_chains_and_freed_by_payment(town: Town) {
    let wallet = town.wallet("alice", 200);
    let certificate = town.certify(&wallet, "alice");
    let draw = |units| {
        wallet
            .draw(&town.url, &certificate, units)
            .map(drop)
            .map_err(|error| error.reason().to_owned())
    };
    town.a.sell(&wallet, "/report").unwrap();
    town.collect();
    assert_eq!(draw(1), Err("over_limit".into()));

    town.circulator
        .settle(Side::Client, "alice", 25, "invoice 1")
        .unwrap();
    assert_eq!([draw(6), draw(5)], [Err("over_limit".into()), Ok(())]);
    town.bank.set("metering.credit_limits.alice", "1005");
    assert_eq!([draw(1), draw(1)], [Ok(()), Err("over_limit".into())]);
    assert_eq!(town.circulator.chains(Some("alice")).unwrap().len(), 3);
}

#[test]
fn a_chain_whose_reply_was_lost_is_not_drawn_twice() {
    let town = Town::new();
    let url = losing_the_first_chain(town.url.trim_start_matches("http://").to_owned());
    town.bank.set("metering.url", &url);
    let wallet = town.empty_wallet("alice");
    let draw = || wallet.draw(&url, &town.certify(&wallet, "alice"), 50);
    assert_eq!(draw().unwrap_err().reason(), "unreachable");
    let [issued] = &town.circulator.chains(None).unwrap()[..] else {
        panic!("not one chain")
    };

    assert_eq!(draw().unwrap().chain, issued.chain);
    assert_eq!(town.circulator.chains(None).unwrap().len(), 1);
    assert_eq!(town.a.outcome(&wallet, "/report"), "paid");
}

/// The URL of a relay for two connections, which cuts the first when a chain is issued over it.
fn losing_the_first_chain(circulator: String) -> String {
    let relay = crate::town::listen();
    let url = format!("http://{}", relay.local_addr().unwrap());
    thread::spawn(move || {
        for lose in [true, false] {
            let (mut wallet, mut bank) = (
                relay.accept().unwrap().0,
                TcpStream::connect(&circulator).unwrap(),
            );
            let (mut from, mut to) = (wallet.try_clone().unwrap(), bank.try_clone().unwrap());
            thread::spawn(move || io::copy(&mut from, &mut to));
            let mut reply = [0; 4096];
            while let Ok(length @ 1..) = bank.read(&mut reply) {
                if lose && String::from_utf8_lossy(&reply[..length]).contains("\"chain\"") {
                    break;
                }
                wallet.write_all(&reply[..length]).unwrap();
            }
            let _ = wallet.shutdown(Shutdown::Both);
        }
    });
    url
}

#[test]
fn a_quorum_vouches_for_a_linked_name() {
    let (town, quorum, name) = (Town::new(), TestQuorum::new("retail"), "alice@A1|asmith@A2");
    let (wallet, credential) = (
        town.empty_wallet("alice"),
        quorum.sign_in(name, town.clock.now()),
    );
    let draw = || wallet.draw_by_quorum(&town.url, &credential, 20);
    assert_eq!(draw().unwrap_err().reason(), "unknown_issuer");
    quorum.enlist(&town.bank);
    town.bank.set("policy.admit_unlinked", "true");
    assert_eq!(draw().unwrap_err().reason(), "unlinked");

    town.circulator.store().link(None, name, "alice").unwrap();
    assert_eq!(draw().unwrap().terms.expires, credential.statement().end());
    assert_eq!(town.a.outcome(&wallet, "/report"), "paid");
    assert_eq!(town.balances(), "alice 25, a 25");

    town.clock.set(credential.statement().end());
    assert_eq!(draw().unwrap_err().reason(), "expired");
}

#[test]
fn another_wallets_certificate_or_another_url_draws_nothing() {
    let town = Town::new();
    let (alice, mallory) = (town.empty_wallet("alice"), town.empty_wallet("mallory"));
    let certificate = town.certify(&alice, "alice");
    assert_eq!(
        mallory
            .draw(&town.url, &certificate, 1)
            .unwrap_err()
            .reason(),
        "bad_signature"
    );
    assert_eq!(
        alice
            .draw(&town.a.url, &certificate, 1)
            .unwrap_err()
            .reason(),
        "unreachable"
    );
    town.bank.set("metering.url", "https://bank.example");
    assert!(matches!(
        alice.draw(&town.url, &certificate, 1),
        Err(WalletError::OtherUrl { .. })
    ));
    assert!(town.circulator.chains(None).unwrap().is_empty());
}
