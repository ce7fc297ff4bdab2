//! Visits, double spends, outages and statements.

use asp_receiver::metering::till::with_till;
use jiff::SignedDuration;
use tessera_circulator::{Error, Side, Status};
use tessera_keyring::Fingerprint;
use tessera_payword::provider::{Sale, Till};

use crate::town::Town;

on_both!(
    a_double_spend_is_charged_reported_with_evidence_and_frozen,
    without_the_circulator_a_provider_serves_up_to_its_exposure,
    a_statement_covers_a_period_and_its_payments,
    a_sweep_never_takes_a_sale_that_is_not_collected,
    a_made_up_claim_is_disputed_and_unpaid,
);

fn a_double_spend_is_charged_reported_with_evidence_and_frozen(town: Town) {
    let (wallet, copy) = (town.wallet("alice", 20), town.copy_of("alice"));
    town.collect();
    assert_eq!(
        [
            town.a.outcome(&wallet, "/report"),
            town.b.outcome(&copy, "/quote")
        ],
        ["paid", "paid"]
    );
    assert_eq!(town.balances(), "alice 30, a 25, b 5");
    assert_eq!(
        town.a.outcome(&wallet, "/quote"),
        "frozen",
        "though it was visited before b"
    );

    let statement = town.collect();
    let [finding] = &statement.double_spends[..] else {
        panic!("{statement:?}")
    };
    let [other] = &finding.others[..] else {
        panic!("{finding:?}")
    };
    assert_eq!(
        (&*finding.client, &*finding.claim.provider, &*other.provider),
        ("alice", "b", "a")
    );
    assert_eq!(
        (
            statement.clients[0].double_spent,
            other.first_unit,
            other.last_unit
        ),
        (5, 1, 5)
    );
    let hash = |value: Fingerprint, _| Fingerprint::of(value.as_bytes());
    assert_eq!(
        (0..4).fold(other.value.parse().unwrap(), hash).to_string(),
        finding.claim.value
    );
    assert_eq!(
        finding
            .commitment
            .parse::<tessera_payword::Commitment>()
            .unwrap()
            .chain(),
        finding.chain
    );

    town.circulator
        .set_status(finding.chain, Status::Open)
        .unwrap();
    town.collect();
    assert_eq!(town.a.outcome(&wallet, "/report"), "paid");
}

#[test]
fn turning_strict_on_reaches_chains_that_providers_already_hold() {
    let town = Town::new();
    let (wallet, copy) = (town.wallet("alice", 20), town.copy_of("alice"));
    town.collect();
    town.bank.set("metering.strict", "true");
    town.collect();
    assert_eq!(
        [
            town.a.outcome(&wallet, "/report"),
            town.b.outcome(&copy, "/quote")
        ],
        ["paid", "reused"]
    );
}

#[test]
fn a_provider_audits_each_visit_that_carries_something_and_no_other() {
    let town = Town::new();
    let audited = || {
        let records = town.a.store.audit_records(0, 100).unwrap();
        let visits = records
            .iter()
            .filter(|record| record.event.contains("metering.visit"));
        visits.count()
    };
    town.collect();
    assert_eq!(audited(), 0);

    let wallet = town.wallet("alice", 20);
    town.collect();
    assert_eq!(audited(), 1, "a new chain");
    town.a.sell(&wallet, "/report").unwrap();
    town.collect();
    assert_eq!(audited(), 3, "a claim, and its acknowledgement");
    town.collect();
    assert_eq!(audited(), 3);
}

#[test]
fn a_stale_circulator_collects_from_the_last_provider_or_does_without() {
    let mut town = Town::new();
    town.collect();
    let wallet = town.wallet("alice", 40);
    for shop in [&town.a, &town.a, &town.b, &town.b] {
        assert_eq!(shop.outcome(&wallet, "/report"), "paid");
    }
    let uncollected = town.circulator.statement(None, None).unwrap();
    assert_eq!(
        (
            &*uncollected.providers[0].name,
            uncollected.provider_total.charged
        ),
        ("a", 50)
    );

    town.b.visits = None;
    assert_eq!(town.a.outcome(&wallet, "/report"), "paid");
    let outcomes: Vec<_> = town
        .circulator
        .collect()
        .into_iter()
        .map(|(_, outcome)| outcome.ok())
        .collect();
    assert_eq!(outcomes, [Some(1), None]);
}

fn without_the_circulator_a_provider_serves_up_to_its_exposure(mut town: Town) {
    let wallet = town.wallet("alice", 40);
    town.a.site.set("metering.exposure", "50");
    town.collect();
    town.answering = None;
    assert_eq!(
        [(); 3].map(|()| town.a.outcome(&wallet, "/report")),
        ["paid", "paid", "unanswered"]
    );
    assert_eq!(town.balances(), "alice 50, a 50");
    assert_eq!(town.a.outcome(&wallet, "/report"), "paid");
    assert_eq!(
        wallet.balance().unwrap().chains[0].left,
        25,
        "the third payment was used, not replaced"
    );
}

fn a_statement_covers_a_period_and_its_payments(town: Town) {
    let (alice, formula) = (town.wallet("alice", 20), town.wallet("=1+1", 20));
    town.a.sell(&alice, "/report").unwrap();
    town.collect();
    town.clock.advance(SignedDuration::from_secs(1));
    let second_period = town.clock.now();
    town.b.sell(&alice, "/quote").unwrap();
    town.b.sell(&formula, "/report").unwrap();
    town.collect();

    let settle =
        |side, name, amount, reference| town.circulator.settle(side, name, amount, reference);
    for _ in 0..2 {
        settle(Side::Client, "alice", 40, "in 1").unwrap();
    }
    settle(Side::Provider, "b", 30, "out 1").unwrap();
    settle(Side::Provider, "b", -20, "out 1, corrected").unwrap();
    assert!(matches!(
        settle(Side::Client, "alice", 41, "in 1"),
        Err(Error::ReferenceUsed(_))
    ));
    assert!(matches!(
        settle(Side::Client, "alice", i64::MIN, "in 2"),
        Err(Error::Amount)
    ));
    for (side, name) in [
        (Side::Client, "alcie"),
        (Side::Client, ""),
        (Side::Provider, "alice"),
    ] {
        assert!(matches!(
            settle(side, name, 1, "in 2"),
            Err(Error::UnknownAccount { .. })
        ));
    }

    assert_eq!(
        town.circulator
            .statement(None, Some(second_period))
            .unwrap()
            .client_total
            .balance,
        25
    );
    let expected = "side,name,currency,opening,spends,charged,double_spent,disputed,settled,balance\r\n\
        client,\"'=1+1\",USD,0,1,25,0,0,0,25\r\n\
        client,\"alice\",USD,25,1,5,0,0,40,-10\r\n\
        provider,\"a\",USD,25,0,0,0,0,0,25\r\n\
        provider,\"b\",USD,0,2,30,0,0,10,20\r\n";
    assert_eq!(
        town.circulator
            .statement(Some(second_period), None)
            .unwrap()
            .to_csv(),
        expected
    );
}

fn a_sweep_never_takes_a_sale_that_is_not_collected(town: Town) {
    let wallet = town.wallet("alice", 20);
    let chain = wallet.balance().unwrap().chains[0].chain;
    town.a.sell(&wallet, "/report").unwrap();
    town.clock.advance(SignedDuration::from_hours(1_000));
    let survives_a_sweep = || {
        town.a.store.sweep(town.clock.now()).unwrap();
        with_till(&town.a.store, town.bank.directory().id(), |till| {
            till.sale(chain, 5)
        })
        .unwrap()
        .is_some()
    };
    assert!(survives_a_sweep());
    assert_eq!(town.balances(), "alice 25, a 25");
    assert!(!survives_a_sweep());
}

fn a_made_up_claim_is_disputed_and_unpaid(town: Town) {
    town.a.sell(&town.wallet("alice", 20), "/report").unwrap();
    let sales: Vec<Sale> = with_till(&town.a.store, town.bank.directory().id(), |till| {
        till.waiting(None, 1)
    })
    .unwrap();
    with_till(&town.b.store, town.bank.directory().id(), |till| {
        till.put_sale(&sales[0])
    })
    .unwrap();

    assert_eq!(town.balances(), "alice 25, a 25, b 0");
    let statement = town.collect();
    assert_eq!(
        (
            statement.disputes.len(),
            statement.double_spends.len(),
            statement.providers[1].disputed
        ),
        (1, 0, 25)
    );
    assert_eq!(
        town.circulator.chains(None).unwrap()[0].status,
        Status::Strict
    );
}

#[test]
fn no_store_holds_a_reply_a_subject_or_a_chains_key_in_the_clear() {
    let folder = tempfile::tempdir().unwrap();
    let town = Town::in_files(folder.path());
    let wallet = town.wallet("alice", 20);
    town.a.lose_reply(&wallet, "/quote");
    let subject = String::from_utf8(town.a.sell(&wallet, "/quote").unwrap().body).unwrap();
    town.collect();

    let files = std::fs::read_dir(folder.path()).unwrap();
    let bytes = files.flat_map(|file| std::fs::read(file.unwrap().path()).unwrap());
    let stored = String::from_utf8_lossy(&bytes.collect::<Vec<_>>()).into_owned();
    assert!(stored.contains("tessera_sale_replies") && subject.len() == 40);
    for clear in [&subject, "\"body\":", "\"key\":", "\"retry_until\":"] {
        assert!(!stored.contains(clear), "{clear}");
    }
}
