//! The back channel's kept replies, on both databases.

use backchannel::replies::{Attempt, Earlier, Push};
use tessera_store::Store;

use crate::site::{Site, at};

on_both!(
    one_node_at_a_time_carries_out_a_push,
    a_push_cut_short_is_taken_over_in_doubt,
);

fn push<'a>(store: &'a Store, partner: &str, content: &str) -> Push<'a> {
    Push::new(store, partner, "1", &[content]).unwrap()
}

fn begin(store: &Store, content: &str, now: i64) -> Result<Attempt, Earlier> {
    push(store, "planner", content)
        .begin(at(now), at(now + 10), at(1000))
        .unwrap()
}

fn finish(store: &Store, reply: &str) -> String {
    let push = push(store, "planner", "a");
    store.write(|tx| push.finish(tx, reply)).unwrap()
}

fn one_node_at_a_time_carries_out_a_push(site: &Site) {
    let store = site.open();
    assert_eq!(push(&store, "planner", "a").earlier(at(0)).unwrap(), None);
    let mut turns = site.race(16, |store, _| begin(store, "a", 0));
    turns.retain(|turn| *turn != Err(Earlier::Running));
    let [Ok(attempt)] = turns.as_slice() else {
        panic!("{turns:?}")
    };
    assert!(!attempt.in_doubt());
    assert_eq!(begin(&store, "b", 50), Err(Earlier::Different));

    finish(&store, "done");
    let answered = Earlier::Answered("done".into());
    assert_eq!(begin(&store, "a", 50), Err(answered.clone()));
    assert_eq!(
        push(&store, "planner", "a").earlier(at(50)).unwrap(),
        Some(answered)
    );
    assert_eq!(push(&store, "insurer", "a").earlier(at(50)).unwrap(), None);
}

fn a_push_cut_short_is_taken_over_in_doubt(site: &Site) {
    let store = site.open();
    let Ok(first) = begin(&store, "a", 0) else {
        panic!()
    };
    store.write(|tx| first.hold(tx, at(20))).unwrap();
    assert_eq!(begin(&store, "a", 19), Err(Earlier::Running));
    let Ok(second) = begin(&store, "a", 20) else {
        panic!()
    };
    assert!(second.in_doubt());

    store.write(|tx| first.hold(tx, at(0))).unwrap();
    assert_eq!(begin(&store, "a", 21), Err(Earlier::Running));
    assert_eq!(finish(&store, "second"), "second");
    assert_eq!(finish(&store, "first"), "second");
}
