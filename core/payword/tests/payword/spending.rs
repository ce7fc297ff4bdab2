//! The three ways to verify, and each reason to refuse.

use tessera_payword::circulator::Ledger;
use tessera_payword::message::Visit;
use tessera_payword::{MAX_HASHES, MAX_UNITS, Purchase, Status};

use crate::market::*;

fn connections(market: &mut Market, provider: usize) -> u32 {
    assert_eq!(market.buy(provider, 5), "served");
    market.connections
}

#[test]
fn a_request_takes_one_two_or_three_connections() {
    let mut market = Market::new();
    assert_eq!(connections(&mut market, A), 2, "the client is new");
    assert_eq!(
        connections(&mut market, A),
        1,
        "the provider holds the previous value"
    );
    assert_eq!(
        connections(&mut market, B),
        3,
        "the circulator's copy is stale"
    );
    assert_eq!(market.due(), [10, 0, 0]);
    assert_eq!(
        connections(&mut market, A),
        2,
        "only the provider's copy is stale"
    );
    market.visit(C);
    assert_eq!(
        connections(&mut market, C),
        1,
        "a visit handed it the latest"
    );
    market.visit_all();
    assert_eq!(market.due(), [15, 5, 5]);
}

#[test]
fn a_gap_is_hashed_over_up_to_its_bound_and_no_further() {
    let mut market = Market::new();
    market.rules.gap = 3;
    market.visit_all();
    market.buy(A, 15);
    assert_eq!(connections(&mut market, B), 1);
    assert_eq!(connections(&mut market, C), 3);
}

#[test]
fn a_provider_that_is_down_holds_up_no_other() {
    let mut market = Market::new();
    market.visit_all();
    market.buy(A, 5);
    market.providers_are_up = false;
    assert_eq!(market.buy(B, 5), "served");
    market.visit_all();
    assert_eq!((market.due(), market.double_spends()), ([5, 5, 0], 0));
}

#[test]
fn a_price_is_rounded_up_to_whole_units_and_no_other_amount_is_taken() {
    let mut market = Market::new();
    let spend = market.spend(A, 11);
    assert_eq!(spend.units(), 3);
    for price in [0, 10, 16, u64::MAX] {
        assert_eq!(
            outcome(&market.decide(A, &spend, purchase(), price)),
            "wrong_amount"
        );
    }
    market.rules.currency = "EUR".into();
    assert_eq!(
        outcome(&market.decide(A, &spend, purchase(), 11)),
        "wrong_currency"
    );
    market.rules.currency = "USD".into();
    assert_eq!(outcome(&market.decide(A, &spend, purchase(), 11)), "served");
}

#[test]
fn any_changed_field_is_forged_whoever_checks() {
    for known in [true, false] {
        for offset in [INDEX + 3, UNITS + 3, VALUE, HINT, RECEIPT, TAG] {
            let mut market = Market::new();
            market.buy(B, 20);
            market.visit(B);
            if known {
                market.visit(A);
            }
            let spend = market.spend(A, 10);
            assert_eq!(
                market.send(A, &flipped(&spend, offset)),
                "forged",
                "byte {offset}"
            );
            assert_eq!(
                market.send(A, &spend),
                "served",
                "the forgery spoilt the real one"
            );
        }
    }
}

#[test]
fn an_owner_cannot_spend_a_value_that_is_not_of_its_chain() {
    let mut market = Market::new();
    let mut shorter = serde_json::json!(market.spender);
    shorter["terms"]["length"] = 99.into();
    market.spender = serde_json::from_value(shorter).unwrap();
    let spend = market.spend(A, 5);
    assert_eq!(market.send(A, &spend), "forged");
    market.claim(A, &spend);
    assert_eq!((market.due(), market.chain().head.index), ([0; 3], 0));
}

#[test]
fn an_overheard_spend_is_good_for_no_other_provider_or_request() {
    let mut market = Market::new();
    market.visit(A);
    market.visit(B);
    let spend = market.spend(A, 5);
    assert_eq!(market.send(B, &spend), "forged");
    assert_eq!(market.send(C, &spend), "forged");
    for other in [
        Purchase::new("POST", "https://any.example", "/report", b""),
        Purchase::new("GET", "https://relay.example", "/report", b""),
        Purchase::new("GET", "https://any.example", "/report?of=bob", b""),
        Purchase::new("GET", "https://any.example", "/report", b"bob"),
    ] {
        assert_eq!(outcome(&market.decide(A, &spend, other, 5)), "forged");
    }
    assert_eq!(market.send(A, &spend), "served");
}

#[test]
fn a_value_is_reused_at_the_same_provider_or_once_collected() {
    let mut market = Market::new();
    let copy = market.spender.clone();
    market.buy(A, 10);
    for (provider, price) in [(A, 5), (A, 15), (B, 5), (B, 15)] {
        market.spender = copy.clone();
        assert_eq!(market.buy(provider, price), "reused");
    }
}

#[test]
fn expired_exhausted_frozen_and_unknown_chains_each_have_their_reason() {
    for known in [true, false] {
        let mut market = Market::of_length(2);
        if known {
            market.visit(A);
        }
        let spend = market.spend(A, 10);
        assert_eq!(
            market
                .spender
                .spend(IDS[A], 5, &purchase())
                .unwrap_err()
                .reason(),
            "exhausted"
        );
        assert_eq!(
            market.send(A, &with(&spend, INDEX, &u32::MAX.to_be_bytes())),
            "exhausted"
        );
        assert_eq!(market.send(A, &flipped(&spend, CHAIN)), "unknown_chain");
        market.now = at(3_600);
        assert_eq!(market.send(A, &spend), "expired");
        assert_eq!(market.chain().head.index, 0);

        market.now = at(3_599);
        let mut chain = market.chain();
        chain.status = Status::Frozen;
        market.ledger.put_chain(&mut chain).unwrap();
        if known {
            market.visit(A);
        }
        assert_eq!(market.send(A, &spend), "frozen");
    }
}

#[test]
fn hashing_is_bounded_even_for_the_owner() {
    let mut market = Market::of_length(20_000);
    market.rules.exposure = u64::MAX;
    market.visit(A);
    for _ in 0..MAX_HASHES / MAX_UNITS {
        market.spend(A, 5 * u64::from(MAX_UNITS));
    }
    assert_eq!(market.buy(A, 5), "too_far_ahead");
    market.circulator_is_up = false;
    assert_eq!(market.buy(A, 5), "unavailable");
}

#[test]
fn without_the_circulator_a_provider_goes_on_up_to_its_exposure() {
    let mut market = Market::new();
    market.rules.exposure = 15;
    market.visit(A);
    market.circulator_is_up = false;
    assert_eq!(
        market.buy(B, 5),
        "unavailable",
        "B has never heard of the chain"
    );
    assert_eq!(
        [10, 5, 5].map(|price| market.buy(A, price)),
        ["served", "served", "unavailable"]
    );

    market.circulator_is_up = true;
    assert_eq!(
        (market.buy(A, 5), market.connections),
        ("served".into(), 2),
        "at its limit it asks"
    );
    market.visit(A);
    assert_eq!(
        connections(&mut market, A),
        1,
        "collection frees the exposure"
    );
}

#[test]
fn a_late_visit_neither_rewinds_nor_thaws_a_chain() {
    let mut market = Market::new();
    let entries = vec![
        market
            .chain()
            .entry(market.policy, IDS[A], "subject".into()),
    ];
    let (late, copy) = (
        Visit {
            entries,
            ..Visit::default()
        },
        market.spender.clone(),
    );
    market.buy(B, 5);
    market.visit(A);
    market.call(A, &late);
    let spender = std::mem::replace(&mut market.spender, copy);
    assert_eq!(market.buy(A, 5), "reused");

    let mut chain = market.chain();
    chain.status = Status::Frozen;
    market.ledger.put_chain(&mut chain).unwrap();
    market.visit(A);
    market.call(A, &late);
    market.spender = spender;
    assert_eq!(market.buy(A, 5), "frozen");
}
