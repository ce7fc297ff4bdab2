use tessera_store::{Letter, Session};

use crate::site::{Site, at};

on_both!(
    a_letter_is_queued_once_under_its_id,
    each_letter_goes_to_one_courier_until_its_claim_lapses,
    a_stuck_letter_waits_for_an_operator,
    a_letter_dated_by_a_clock_that_went_back_is_due,
    a_notice_goes_before_a_backlog,
);

fn letter(partner: &str, id: &str) -> Letter {
    let (id, partner, body) = (id.into(), partner.into(), "<a/>".into());
    Letter {
        id,
        partner_id: partner,
        operation: "note".into(),
        written: at(0),
        body,
        ..Letter::default()
    }
}

fn a_letter_is_queued_once_under_its_id(site: &Site) {
    let store = site.open();
    assert!(store.queue_letter(&letter("planner", "1")).unwrap());
    assert!(
        store
            .queue_letter(&Letter {
                written: at(9),
                ..letter("planner", "1")
            })
            .unwrap()
    );
    assert!(
        !store
            .queue_letter(&Letter {
                body: "<b/>".into(),
                ..letter("planner", "1")
            })
            .unwrap()
    );
    assert!(store.queue_letter(&letter("insurer", "1")).unwrap());
    assert_eq!(
        store.partners_with_letters_due(at(0)).unwrap(),
        ["insurer", "planner"]
    );
    assert_eq!(store.letters(Some("planner"), 10).unwrap().len(), 1);
    let claimed = store
        .claim_letter("planner", at(0), at(10))
        .unwrap()
        .unwrap();
    assert_eq!(claimed.letter, letter("planner", "1"));
}

fn each_letter_goes_to_one_courier_until_its_claim_lapses(site: &Site) {
    let store = site.open();
    for id in 0..8 {
        store
            .queue_letter(&letter("planner", &id.to_string()))
            .unwrap();
    }
    let claimed = site.race(16, |store, _| {
        store.claim_letter("planner", at(0), at(10)).unwrap()
    });
    let mut ids: Vec<_> = claimed
        .into_iter()
        .flatten()
        .map(|it| it.letter.id)
        .collect();
    ids.sort();
    assert_eq!(ids.concat(), "01234567");
    assert!(store.partners_with_letters_due(at(9)).unwrap().is_empty());
    assert_eq!(
        store
            .claim_letter("planner", at(10), at(20))
            .unwrap()
            .unwrap()
            .attempts,
        2
    );
}

fn a_letter_dated_by_a_clock_that_went_back_is_due(site: &Site) {
    let store = site.open();
    store.queue_letter(&letter("planner", "1")).unwrap();
    for (now, is_due) in [(-60, false), (-7200, true)] {
        let partners = store.partners_with_letters_due(at(now)).unwrap();
        let claimed = store
            .claim_letter("planner", at(now), at(now + 10))
            .unwrap();
        assert_eq!((!partners.is_empty(), claimed.is_some()), (is_due, is_due));
    }
}

fn a_stuck_letter_waits_for_an_operator(site: &Site) {
    let store = site.open();
    store.queue_letter(&letter("planner", "1")).unwrap();
    store.queue_letter(&letter("planner", "2")).unwrap();
    store
        .defer_letter("planner", "2", None, "not\0granted")
        .unwrap();
    let first = store.letters(None, 1).unwrap().remove(0);
    assert_eq!((&*first.letter.id, first.due), ("2", None));
    assert_eq!(first.last_error, "not\u{fffd}granted");

    assert!(store.remove_letter("planner", "1").unwrap());
    assert_eq!(store.sweep(at(1_000_000_000)).unwrap(), 0);
    assert_eq!(
        store.retry_letters(Some("insurer"), None, at(5)).unwrap(),
        0
    );
    assert_eq!(store.retry_letters(None, Some("1"), at(5)).unwrap(), 0);
    assert_eq!(
        store
            .claim_letter("planner", at(1_000_000_000), at(0))
            .unwrap(),
        None
    );
    assert_eq!(store.retry_letters(None, Some("2"), at(5)).unwrap(), 1);
    assert!(
        store
            .claim_letter("planner", at(5), at(15))
            .unwrap()
            .is_some()
    );
}

fn a_notice_goes_before_a_backlog(site: &Site) {
    let store = site.open();
    store.queue_letter(&letter("bank", "1")).unwrap();
    store
        .open_session(
            "cookie",
            &Session {
                issuer_id: "bank".into(),
                ..Session::default()
            },
        )
        .unwrap();
    store.end_session("cookie", at(5), |_| true).unwrap();
    let first = store.claim_letter("bank", at(5), at(15)).unwrap().unwrap();
    assert_eq!(first.letter.operation, "tessera.signed-out");

    store
        .defer_letter("bank", &first.letter.id, Some(at(6)), "an outage")
        .unwrap();
    let claim = || store.claim_letter("bank", at(6), at(16)).unwrap().unwrap();
    assert_eq!(claim().letter, first.letter, "also after a failed attempt");
    assert_eq!(claim().letter.id, "1");
}
