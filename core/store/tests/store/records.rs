use jiff::{SignedDuration, Timestamp};
use tessera_store::{Error, Store};

use crate::site::{Site, at};

on_both!(
    one_id_used_a_hundred_times_at_once_is_granted_once,
    a_use_is_scoped_and_outlives_its_node,
    ids_of_any_size_and_times_at_any_distance_are_kept,
    a_sweep_frees_only_what_expired_over_an_hour_ago,
    the_sweeper_sweeps_as_it_starts,
    a_pending_request_is_taken_once_and_only_in_time,
    racing_nodes_agree_on_a_pseudonym,
    a_quota_is_shared_and_never_overdrawn,
    a_nul_is_refused_alike,
);

fn one_id_used_a_hundred_times_at_once_is_granted_once(site: &Site) {
    let outcomes = site.race(100, |store, index| {
        assert!(store.use_once("bank", &index.to_string(), at(60)).unwrap());
        store.use_once("bank", "token", at(60)).unwrap()
    });
    assert_eq!(outcomes.iter().filter(|first| **first).count(), 1);
}

fn a_use_is_scoped_and_outlives_its_node(site: &Site) {
    assert!(!site.open().was_used("bank", "token").unwrap());
    assert!(site.open().use_once("bank", "token", at(60)).unwrap());
    let store = site.open();
    assert!(store.was_used("bank", "token").unwrap());
    assert!(!store.use_once("bank", "token", at(60)).unwrap());
    assert!(store.use_once("ban", "ktoken", at(60)).unwrap());
}

fn ids_of_any_size_and_times_at_any_distance_are_kept(site: &Site) {
    let store = site.open();
    let id: String = (0..20_000).map(|n| format!("{n}\0'")).collect();
    assert!(store.use_once("bank", &id, Timestamp::MAX).unwrap());
    assert!(store.use_once("bank", "", Timestamp::MIN).unwrap());
    assert_eq!(store.sweep(Timestamp::MIN).unwrap(), 0);
    assert_eq!(store.sweep(Timestamp::MAX).unwrap(), 1);
    assert!(store.was_used("bank", &id).unwrap());
}

fn a_sweep_frees_only_what_expired_over_an_hour_ago(site: &Site) {
    let store = site.open();
    site.race(20, |store, thread| {
        for n in 0..30 {
            store
                .use_once("bank", &format!("{thread}/{n}"), at(0))
                .unwrap();
        }
    });
    store.use_once("bank", "later", at(1)).unwrap();
    store.put_pending("request", "", at(0)).unwrap();
    assert_eq!(store.sweep(at(3600)).unwrap(), 0);
    assert_eq!(store.sweep(at(3601)).unwrap(), 601);

    assert!(store.was_used("bank", "later").unwrap());
}

fn the_sweeper_sweeps_as_it_starts(site: &Site) {
    sweep_in_the_background(&site.open(), Timestamp::now());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_whose_clock_is_ahead_of_the_servers_frees_no_token() {
    let (store, now) = (Site::postgres().open(), Timestamp::now());
    store.use_once("bank", "fresh", now).unwrap();
    sweep_in_the_background(&store, now + SignedDuration::from_hours(48));
    assert!(store.was_used("bank", "fresh").unwrap());
}

/// Returns when a sweeper with that time has been through the used ids.
fn sweep_in_the_background(store: &Store, now: Timestamp) {
    store
        .use_once("bank", "old", Timestamp::UNIX_EPOCH)
        .unwrap();
    let site = tessera_keyring::testing::TestSite::new("bank");
    let node = tessera_node::Node::new(site.keyring(), store.clone());
    let node = node.with_clock(tessera_keyring::Clock::fixed(now));
    node.start().unwrap();
    let swept = (0..500).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(10));
        !store.was_used("bank", "old").unwrap()
    });
    assert!(swept);
}

fn a_pending_request_is_taken_once_and_only_in_time(site: &Site) {
    let store = site.open();
    store.put_pending("request", "first", at(10)).unwrap();
    store
        .put_pending("request", "zweite Größe ?1", at(60))
        .unwrap();
    assert_eq!(
        store.pending("request", at(59)).unwrap().unwrap(),
        "zweite Größe ?1"
    );
    assert_eq!(store.pending("request", at(60)).unwrap(), None);
    assert_eq!(store.take_pending("request", at(60)).unwrap(), None);
    let taken = site.race(16, |store, _| {
        store.take_pending("request", at(59)).unwrap()
    });
    assert_eq!(taken.iter().flatten().count(), 1);
}

fn racing_nodes_agree_on_a_pseudonym(site: &Site) {
    let mut names = site.race(16, |store, _| store.pseudonym("planner", "alice").unwrap());
    names.dedup();
    let [name] = names.as_slice() else {
        panic!("{names:?}")
    };
    let store = site.open();
    assert_ne!(&store.pseudonym("insurer", "alice").unwrap(), name);
    assert_eq!(store.user_of("planner", name).unwrap().unwrap(), "alice");
    assert_eq!(store.user_of("insurer", name).unwrap(), None);
}

fn a_quota_is_shared_and_never_overdrawn(site: &Site) {
    let granted = site.race(16, |store, _| {
        store.draw_quota("planner", at(60), 3, 20).unwrap()
    });
    assert_eq!(granted.iter().sum::<u32>(), 20);
    assert_eq!(
        site.open().draw_quota("planner", at(120), 3, 20).unwrap(),
        3
    );
}

fn a_nul_is_refused_alike(site: &Site) {
    let store = site.open();
    assert!(matches!(
        store.pseudonym("planner", "a\0b"),
        Err(Error::Nul)
    ));
    store.pseudonym("planner", "a").unwrap();
}
