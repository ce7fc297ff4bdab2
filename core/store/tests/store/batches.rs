//! Writes that arrive together share a transaction, and nothing else.

use tessera_store::{Error, Handoff, PendingRow, Store};

use crate::site::{Site, at};

on_both!(
    each_caller_hears_of_its_own_write,
    a_bad_value_fails_nobody_else,
    nodes_that_name_the_same_rows_in_opposite_orders_both_succeed,
    records_put_together_are_kept_together_or_not_at_all,
    a_short_lived_record_is_taken_once_and_only_in_time,
);

fn put<const N: usize>(store: &Store, rows: [PendingRow<'_>; N]) -> Result<(), Error> {
    store.write(|tx| rows.into_iter().try_for_each(|row| tx.put_pending(row)))
}

fn each_caller_hears_of_its_own_write(site: &Site) {
    site.race(48, |store, thread| {
        for round in 0..10 {
            let id = format!("{thread}/{round}");
            store.put_pending(&id, &id, at(60)).unwrap();
            assert!(store.use_once("bank", &id, at(60)).unwrap());
            assert_eq!(store.take_pending(&id, at(0)).unwrap(), Some(id.clone()));
            assert!(!store.use_once("bank", &id, at(60)).unwrap());
            assert_eq!(store.take_pending(&id, at(0)).unwrap(), None);
        }
    });
}

fn a_bad_value_fails_nobody_else(site: &Site) {
    site.open().record_handoff(&Handoff::default()).unwrap();
    site.race(24, |store, thread| {
        for round in 0..10 {
            let id = format!("{thread}/{round}");
            if thread % 3 == 0 {
                let refused = store.record_handoff(&Handoff {
                    user: "a\0b".into(),
                    ..Handoff::default()
                });
                assert!(matches!(refused, Err(Error::Nul)));
                assert!(store.record_handoff(&Handoff::default()).is_err());
            } else {
                store.put_pending(&id, "ab", at(60)).unwrap();
            }
        }
    });
}

fn nodes_that_name_the_same_rows_in_opposite_orders_both_succeed(site: &Site) {
    let ids: [_; 32] = std::array::from_fn(|n| n.to_string());
    site.race(2, |store, node| {
        let mut records = ids.each_ref().map(|id| PendingRow::new(id, "", at(60)));
        if node == 1 {
            records.reverse();
        }
        for _ in 0..30 {
            put(store, records).unwrap();
        }
    });
}

fn records_put_together_are_kept_together_or_not_at_all(site: &Site) {
    let store = site.open();
    site.execute("CREATE UNIQUE INDEX no_two_alike ON tessera_pending (keep_until)");
    let alike = put(
        &store,
        ["a", "b"].map(|id| PendingRow::new(id, "same", at(60))),
    );
    assert!(alike.is_err());
    assert!(store.pendings(&["a", "b"], at(0)).unwrap().is_empty());

    put(
        &store,
        [("a", 60), ("b", 61)].map(|(id, end)| PendingRow::new(id, id, at(end))),
    )
    .unwrap();
    assert_eq!(store.pendings(&["a", "b"], at(0)).unwrap().len(), 2);
}

fn a_short_lived_record_is_taken_once_and_only_in_time(site: &Site) {
    let store = site.open();
    let rows = ["a", "b"].map(|id| PendingRow {
        short_lived: true,
        ..PendingRow::new(id, id, at(60))
    });
    put(&store, rows).unwrap();
    let take = |id, time| store.take_pending(id, at(time)).unwrap();
    assert_eq!([take("a", 59), take("a", 59)], [Some("a".into()), None]);
    assert_eq!([take("b", 60), take("c", 0)], [None, None]);
}
