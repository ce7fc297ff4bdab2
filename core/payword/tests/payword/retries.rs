//! A crash or a lost message between each pair of steps.

use tessera_payword::Spend;
use tessera_payword::provider::{Decision, Finish, finish};

use crate::market::*;

fn begin(market: &mut Market, spend: &Spend) -> Decision {
    market.decide(A, spend, purchase(), 5)
}

fn end(market: &mut Market, spend: &Spend, served: bool, reply: Option<&str>) -> Finish {
    finish(&mut market.tills[A], spend, served, reply).unwrap()
}

#[test]
fn a_lost_reply_is_sent_again_and_charged_once() {
    let mut market = Market::new();
    let spend = market.spend(A, 5);
    market.send(A, &spend);
    market.buy(B, 5);
    market.visit_all();
    let after_a_price_rise = market.decide(A, &spend, purchase(), 50);
    assert!(matches!(after_a_price_rise, Decision::Repeat(reply, 5) if reply == "the report"));
    market.now = at(60);
    assert!(
        matches!(begin(&mut market, &spend), Decision::Refuse(refusal, 5) if refusal.reason() == "reused")
    );
    market.visit_all();
    assert_eq!(market.due(), [5, 5, 0]);
}

#[test]
fn a_provider_that_crashes_after_asking_charges_only_if_the_retry_is_served() {
    let mut market = Market::new();
    let spend = market.spend(A, 5);
    market.ask(A, &spend).0.unwrap();
    market.buy(B, 5);
    market.visit_all();
    assert_eq!(market.due(), [0, 5, 0]);
    assert_eq!(market.send(A, &spend), "served");
    market.visit_all();
    assert_eq!((market.due(), market.double_spends()), ([5, 5, 0], 0));
}

#[test]
fn a_provider_that_crashes_while_serving_charges_only_if_the_retry_is_served() {
    let mut market = Market::new();
    let spend = market.spend(A, 5);
    begin(&mut market, &spend);
    market.visit_all();
    assert_eq!(market.due(), [0; 3]);
    assert_eq!(market.send(A, &spend), "served");
    market.visit_all();
    assert_eq!(market.due(), [5, 0, 0]);
}

#[test]
fn a_payment_that_was_overtaken_is_refused_and_never_charged() {
    let mut market = Market::new();
    let lost = market.spend(A, 5);
    market.buy(A, 5);
    assert!(
        matches!(begin(&mut market, &lost), Decision::Refuse(refusal, 0) if refusal.reason() == "reused")
    );
    market.visit_all();
    assert_eq!(market.due(), [5, 0, 0]);
}

#[test]
fn a_request_that_fails_is_free_and_cannot_be_replayed_into_a_charge() {
    let mut market = Market::new();
    market.visit(A);
    let spend = market.spend(A, 5);
    begin(&mut market, &spend);
    begin(&mut market, &spend);
    assert_eq!(
        end(&mut market, &spend, false, Some("oops")),
        Finish::Send(0)
    );
    assert_eq!(
        end(&mut market, &spend, true, Some("late")),
        Finish::Withhold
    );
    assert_eq!(market.send(A, &spend), "reused");
    market.visit(A);
    assert_eq!((market.due(), market.chain().head.index), ([0; 3], 1));
}

#[test]
fn attempts_at_the_same_time_all_get_the_first_reply() {
    let mut market = Market::new();
    let spend = market.spend(A, 5);
    begin(&mut market, &spend);
    begin(&mut market, &spend);
    assert_eq!(
        end(&mut market, &spend, true, Some("first")),
        Finish::Send(5)
    );
    assert_eq!(
        end(&mut market, &spend, true, Some("second")),
        Finish::Repeat("first".into(), 5)
    );
}

#[test]
fn one_payment_runs_the_application_five_times_at_most() {
    let mut market = Market::new();
    let spend = market.spend(A, 5);
    for _ in 0..4 {
        assert_eq!(outcome(&begin(&mut market, &spend)), "served");
        assert_eq!(end(&mut market, &spend, true, None), Finish::Send(5));
    }
    begin(&mut market, &spend);
    assert_eq!(end(&mut market, &spend, false, None), Finish::SendInDoubt);
    assert!(matches!(begin(&mut market, &spend), Decision::Refuse(_, 5)));
}

#[test]
fn a_straggler_cannot_charge_a_client_who_was_told_otherwise() {
    let mut market = Market::new();
    let spend = market.spend(A, 5);
    begin(&mut market, &spend);
    market.now = at(60);
    assert!(matches!(begin(&mut market, &spend), Decision::Refuse(_, 0)));
    assert_eq!(
        end(&mut market, &spend, true, Some("late")),
        Finish::Withhold
    );
}
