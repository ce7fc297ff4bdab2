use crate::site::{Site, at};

on_both!(
    an_enrolment_is_replaced_and_withdrawn_check_by_check,
    guesses_made_at_once_cannot_pass_the_limit,
    a_lock_out_is_not_prolonged_by_further_attempts,
    links_are_kept_apart_by_issuer,
);

fn an_enrolment_is_replaced_and_withdrawn_check_by_check(site: &Site) {
    let store = site.open();
    store
        .enrol("alice", &[("totp", "secret"), ("password", "old")])
        .unwrap();
    store.enrol("alice", &[("password", "new")]).unwrap();
    store.enrol("bob", &[("key", "spki")]).unwrap();
    assert_eq!(store.enrolment("alice").unwrap()["password"], "new");
    assert_eq!(store.enrolled().unwrap()["alice"], ["password", "totp"]);
    assert!(store.withdraw("alice", Some("totp")).unwrap());
    assert_eq!(store.enrolled().unwrap()["alice"], ["password"]);
    assert!(store.withdraw("alice", None).unwrap() && !store.withdraw("alice", None).unwrap());
    assert_eq!(
        store.enrolled().unwrap().into_keys().collect::<Vec<_>>(),
        ["bob"]
    );
}

fn guesses_made_at_once_cannot_pass_the_limit(site: &Site) {
    let outcomes = site.race(20, |store, _| {
        store.count_attempt("alice", 5, at(0), at(900)).unwrap()
    });
    assert_eq!(outcomes.iter().filter(|locked| locked.is_none()).count(), 5);
}

fn a_lock_out_is_not_prolonged_by_further_attempts(site: &Site) {
    let store = site.open();
    let attempt = |now| {
        store
            .count_attempt("alice", 2, at(now), at(now + 100))
            .unwrap()
    };
    assert_eq!(
        [0, 10, 20, 109].map(attempt),
        [None, None, Some(at(110)), Some(at(110))]
    );
    assert_eq!(
        store.locked_until("alice", 2, at(109)).unwrap(),
        Some(at(110))
    );
    assert_eq!([110, 111].map(attempt), [None, None]);
    store.forget_attempts("alice").unwrap();
    assert_eq!(attempt(112), None);
    assert_eq!(store.locked_until("alice", 2, at(112)).unwrap(), None);
}

fn links_are_kept_apart_by_issuer(site: &Site) {
    let store = site.open();
    store.link(None, "a@A|b@B", "first").unwrap();
    store.link(None, "a@A|b@B", "local").unwrap();
    store.link(Some("bank"), "a@A|b@B", "1001").unwrap();
    assert_eq!(
        store.links(None).unwrap().into_values().collect::<Vec<_>>(),
        ["local"]
    );
    assert!(store.unlink(None, "a@A|b@B").unwrap() && !store.unlink(None, "a@A|b@B").unwrap());
    assert_eq!(store.linked(None, "a@A|b@B").unwrap(), None);
    assert_eq!(
        store.linked(Some("bank"), "a@A|b@B").unwrap().unwrap(),
        "1001"
    );
}
