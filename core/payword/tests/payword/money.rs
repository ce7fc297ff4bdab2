//! Double spends, and providers that lie.

use tessera_payword::Status;
use tessera_payword::circulator::Standing;
use tessera_payword::message::Visit;

use crate::market::*;

/// Spends the same first unit at A and at B.
fn double_spend(market: &mut Market) -> [String; 2] {
    market.visit_all();
    let copy = market.spender.clone();
    let first = market.buy(A, 10);
    market.spender = copy;
    [first, market.buy(B, 5)]
}

#[test]
fn a_double_spend_is_found_at_collection_charged_and_freezes_the_chain() {
    let mut market = Market::new();
    assert_eq!(double_spend(&mut market), ["served", "served"]);
    market.visit_all();
    assert_eq!((market.due(), market.double_spends()), ([10, 5, 0], 1));
    assert_eq!(market.chain().charged, 15);
    market.spend(C, 5);
    assert_eq!(market.buy(C, 5), "frozen");
}

#[test]
fn freezing_can_be_turned_off() {
    let mut market = Market::new();
    market.policy.freeze = false;
    double_spend(&mut market);
    market.visit_all();
    assert_eq!(
        (market.double_spends(), market.chain().status),
        (1, Status::Open)
    );
}

#[test]
fn strict_mode_on_either_side_prevents_it() {
    for (at_providers, at_circulator) in [(true, false), (false, true)] {
        let mut market = Market::new();
        (market.rules.strict, market.policy.strict) = (at_providers, at_circulator);
        assert_eq!(double_spend(&mut market), ["served", "reused"]);
        market.spend(A, 5);
        market.circulator_is_up = false;
        assert_eq!(market.buy(A, 5), "unavailable");
    }
}

#[test]
fn a_spend_over_one_that_was_confirmed_is_the_double_one_in_either_order() {
    for order in [[A, B], [B, A]] {
        let mut market = Market::new();
        market.visit(B);
        let copy = market.spender.clone();
        market.buy(A, 5);
        market.spender = copy;
        market.buy(B, 5);
        order
            .into_iter()
            .for_each(|provider| market.visit(provider));
        let doubles: Vec<_> = market
            .ledger
            .bookings()
            .filter(|booking| booking.double)
            .map(|booking| &booking.provider)
            .collect();
        assert_eq!(doubles, [IDS[B]]);
        assert_eq!(market.due(), [5, 5, 0]);
    }
}

#[test]
fn a_provider_can_neither_bill_for_anothers_spend_nor_frame_the_client() {
    for liar_is_first in [true, false] {
        let mut market = Market::new();
        market.visit_all();
        let theirs = market.spend(A, 5);
        market.send(A, &theirs);
        let ours = market.spend(B, 5);
        if !liar_is_first {
            market.visit(A);
        }
        // The spend as overheard; its value under B's own receipt; and B's spend stretched over it.
        market.claim(B, &theirs);
        market.claim(B, &with(&theirs, RECEIPT, &bytes_of(&ours)[RECEIPT..TAG]));
        market.claim(B, &with(&ours, UNITS, &2_u32.to_be_bytes()));
        market.visit_all();

        assert_eq!(
            (market.due(), market.sums(Standing::Disputed)),
            ([5, 0, 0], [0, 20, 0])
        );
        assert_eq!(
            (market.double_spends(), market.chain().status),
            (0, Status::Strict)
        );
        assert_eq!(
            (market.send(B, &ours), market.connections),
            ("served".into(), 2)
        );
    }
}

#[test]
fn a_claim_is_paid_once_however_it_is_repeated_or_retagged() {
    let mut market = Market::new();
    let spend = market.spend(A, 5);
    market.send(A, &spend);
    for _ in 0..3 {
        assert_eq!(
            market.call(A, &Visit::default()).len(),
            1,
            "it is offered until acknowledged"
        );
    }
    market.claim(A, &flipped(&spend, TAG));
    assert_eq!(
        (market.due(), market.sums(Standing::Disputed)),
        ([5, 0, 0], [0; 3])
    );
    assert_eq!(
        (market.chain().charged, market.chain().status),
        (5, Status::Open)
    );
}

#[test]
fn a_provider_with_a_stolen_wallet_is_paid_for_each_unit_once() {
    let mut market = Market::of_length(3);
    let stolen = market.spender.clone();
    for price in [15, 10, 5] {
        let spend = stolen.clone().spend(IDS[A], price, &purchase()).unwrap();
        market.claim(A, &spend);
    }
    assert_eq!(market.due(), [15, 0, 0]);
}

/// Clients, lost requests and visits in a seeded order, under each gap.
#[test]
fn an_honest_client_pays_for_exactly_what_was_served() {
    for seed in 0..200 {
        let mut random = oorandom::Rand32::new(seed);
        let (mut market, mut served) = (Market::of_length(200), [0; 3]);
        (market.rules.gap, market.policy.gap) = (random.rand_range(0..8), random.rand_range(0..8));
        market.rules.exposure = 40;
        let mut sent = Vec::new();
        for _ in 0..60 {
            let provider = random.rand_range(0..3) as usize;
            market.circulator_is_up = random.rand_range(0..4) > 0;
            market.providers_are_up = random.rand_range(0..4) > 0;
            let (provider, spend) = match random.rand_range(0..10) {
                0 => {
                    market.visit(provider);
                    continue;
                }
                1 => {
                    sent.push((provider, market.spend(provider, 5)));
                    continue;
                }
                2 | 3 if !sent.is_empty() => {
                    sent[random.rand_range(0..sent.len() as u32) as usize].clone()
                }
                _ => (
                    provider,
                    market.spend(provider, random.rand_range(1..16).into()),
                ),
            };
            if market.send(provider, &spend) == "served" {
                served[provider] += 5 * u64::from(spend.units());
            }
            sent.push((provider, spend));
        }
        market.visit_all();
        assert_eq!(
            (market.due(), market.chain().status),
            (served, Status::Open),
            "seed {seed}"
        );
    }
}
