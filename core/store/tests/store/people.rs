use crate::site::{Site, at};

on_both!(
    an_enrolment_is_replaced_and_withdrawn_check_by_check,
    a_user_has_a_bounded_number_of_devices_until_their_checks_change,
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

fn a_user_has_a_bounded_number_of_devices_until_their_checks_change(site: &Site) {
    let store = site.open();
    let knows = |user, device: &str, now| store.knows_device(user, device, at(now)).unwrap();
    for number in 0..33 {
        store
            .remember_device("alice", &number.to_string(), at(100 + number))
            .unwrap();
    }
    assert!(!knows("alice", "0", 0) && knows("alice", "1", 100) && knows("alice", "32", 0));
    assert!(!knows("alice", "1", 101) && !knows("bob", "1", 0));

    store.enrol("alice", &[("password", "new")]).unwrap();
    assert!(!knows("alice", "32", 0));
    store.remember_device("alice", "laptop", at(100)).unwrap();
    assert!(!store.withdraw("alice", Some("totp")).unwrap() && knows("alice", "laptop", 0));
    assert!(store.withdraw("alice", None).unwrap() && !knows("alice", "laptop", 0));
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
