//! The order of visits, and what each one carries.

use tessera_payword::circulator::Route;
use tessera_payword::message::{Claim, Takings};

use crate::market::*;

fn route() -> Route {
    let mut route = Route::default();
    route.set_providers(["a", "b", "c"]);
    route
}

fn order(route: &mut Route, (a, b): (f64, f64), visits: usize) -> String {
    (0..visits)
        .map(|_| route.next(a, b, |_| true).unwrap())
        .collect()
}

#[test]
fn time_alone_visits_each_in_turn_and_accesses_jump_the_queue() {
    for (weights, expected) in [
        ((1.0, 0.0), "abcabc"),
        ((0.5, 0.5), "cabcab"),
        ((0.0, 1.0), "cabcab"),
    ] {
        let mut route = route();
        route.asked("c", 4);
        assert_eq!(order(&mut route, weights, 6), expected);
    }
}

#[test]
fn a_provider_that_inflates_its_count_starves_nobody() {
    let mut route = route();
    let mut visit = || {
        route.asked("c", u64::MAX);
        order(&mut route, (0.5, 0.5), 1)
    };
    assert!((0..1_100).any(|_| visit() == "a"));
}

#[test]
fn a_visit_carries_only_what_the_last_did_not_deliver() {
    let (mut route, mut market) = (route(), Market::new());
    let (mut visit, after) = route.prepare("a");
    assert_eq!(after, 0);
    visit
        .entries
        .push(market.chain().entry(market.policy, "a", String::new()));
    let spend = market.spend(A, 5);
    route.visited(
        "a",
        &visit,
        &Takings(vec![Claim {
            spend: spend.clone(),
            served: true,
        }]),
    );

    let (visit, after) = route.prepare("a");
    assert_eq!(
        (&visit.booked[..], after),
        (&[(spend.chain(), 1)][..], market.chain().revision)
    );
    assert_eq!(
        route.prepare("a").0.booked,
        visit.booked,
        "a visit that fails is repeated"
    );
    route.visited("a", &visit, &Takings::default());
    assert!(route.prepare("a").0.booked.is_empty());
    assert_eq!(route.prepare("b").1, 0);
}
