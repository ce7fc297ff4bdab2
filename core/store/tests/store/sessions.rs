use jiff::SignedDuration;
use tessera_store::{Notice, Session, Store};

use crate::site::{Site, at};

on_both!(
    activity_extends_a_session_up_to_its_limit,
    a_timed_out_session_stays_timed_out,
    simultaneous_requests_queue_one_extension,
    signing_out_queues_its_notice,
    a_logout_ends_only_the_sessions_it_names,
    a_logout_also_ends_earlier_sessions_that_have_no_reference,
    a_logout_that_overtakes_its_sign_on_still_holds,
    a_logout_that_races_its_sign_on_leaves_no_session,
);

fn session(reference: &str) -> Session {
    Session {
        issuer_id: "bank".into(),
        subject: "s".into(),
        reference: reference.into(),
        token_id: "token".into(),
        signer: "ab12".into(),
        data: "{}".into(),
        issued: at(-1),
        started: at(0),
        idle: SignedDuration::from_secs(100),
        expires: at(100),
        limit: at(250),
        extend_every: None,
    }
}

fn queued(store: &Store) -> Vec<String> {
    store
        .letters(None, 100)
        .unwrap()
        .into_iter()
        .map(|it| it.letter.operation)
        .collect()
}

fn activity_extends_a_session_up_to_its_limit(site: &Site) {
    let store = site.open();
    assert!(store.open_session("cookie", &session("r")).unwrap());
    assert_eq!(store.session("cookie", at(99)).unwrap(), Some(session("r")));
    assert_eq!(store.session("other", at(0)).unwrap(), None);
    let touch = |now| {
        store
            .touch_session("cookie", at(now))
            .unwrap()
            .map(|it| it.expires)
    };
    assert_eq!(touch(9), Some(at(100)), "too small a change to write");
    assert_eq!(touch(99), Some(at(199)));
    assert_eq!(touch(145), Some(at(245)));
    assert_eq!(touch(151), Some(at(250)));
    assert_eq!(touch(250), None);
    assert!(queued(&store).is_empty());
}

fn a_timed_out_session_stays_timed_out(site: &Site) {
    let store = site.open();
    store.open_session("cookie", &session("r")).unwrap();
    assert_eq!(store.expired_session("cookie", at(99)).unwrap(), None);
    assert_eq!(store.touch_session("cookie", at(100)).unwrap(), None);
    assert_eq!(store.session("cookie", at(100)).unwrap(), None);
    assert_eq!(
        store.expired_session("cookie", at(100)).unwrap(),
        Some(session("r"))
    );
    store.time_out_session("cookie", at(50)).unwrap();
    assert_eq!(store.touch_session("cookie", at(49)).unwrap(), None);
    assert!(store.expired_session("cookie", at(50)).unwrap().is_some());
}

fn simultaneous_requests_queue_one_extension(site: &Site) {
    let store = site.open();
    let extend_every = Some(SignedDuration::from_secs(30));
    store
        .open_session(
            "cookie",
            &Session {
                extend_every,
                ..session("r")
            },
        )
        .unwrap();
    store.touch_session("cookie", at(29)).unwrap();
    assert!(queued(&store).is_empty());
    site.race(16, |store, _| {
        store.touch_session("cookie", at(30)).unwrap().unwrap()
    });
    assert_eq!(queued(&store), [Notice::Extend.operation()]);
    store.sweep(at(4000)).unwrap();
    assert!(queued(&store).is_empty(), "an old extension is worthless");
}

fn signing_out_queues_its_notice(site: &Site) {
    let store = site.open();
    store.open_session("cookie", &session("r")).unwrap();
    assert_eq!(
        store.end_session("cookie", at(5), |_| true).unwrap(),
        Some(session("r"))
    );
    assert_eq!(store.end_session("cookie", at(5), |_| true).unwrap(), None);
    assert_eq!(store.expired_session("cookie", at(500)).unwrap(), None);
    store.sweep(at(1_000_000)).unwrap();
    assert_eq!(queued(&store), [Notice::SignedOut.operation()]);
}

fn a_logout_ends_only_the_sessions_it_names(site: &Site) {
    let store = site.open();
    store.open_session("laptop", &session("1")).unwrap();
    store.open_session("phone", &session("2")).unwrap();
    let end = |issuer, reference| {
        store
            .end_sessions(issuer, "s", reference, at(5), at(5))
            .unwrap()
    };
    assert_eq!(
        (end("other bank", Some("1")), end("other bank", None)),
        (0, 0)
    );
    assert_eq!(end("bank", Some("1")), 1);
    assert_eq!(store.session("laptop", at(6)).unwrap(), None);
    assert!(store.session("phone", at(6)).unwrap().is_some());
    assert_eq!(end("bank", None), 1);
}

fn a_logout_also_ends_earlier_sessions_that_have_no_reference(site: &Site) {
    let store = site.open();
    store.open_session("earlier", &session("")).unwrap();
    store
        .open_session(
            "later",
            &Session {
                issued: at(6),
                ..session("")
            },
        )
        .unwrap();
    assert_eq!(
        store
            .end_sessions("bank", "s", Some("r"), at(5), at(7))
            .unwrap(),
        1
    );
    assert!(store.session("later", at(7)).unwrap().is_some());
    assert!(!store.open_session("overtaken", &session("")).unwrap());
}

fn a_logout_that_overtakes_its_sign_on_still_holds(site: &Site) {
    let store = site.open();
    store
        .end_sessions("bank", "s", Some("1"), at(-1), at(0))
        .unwrap();
    assert!(!store.open_session("a", &session("1")).unwrap());
    assert!(store.open_session("b", &session("2")).unwrap());

    store.end_sessions("bank", "s", None, at(5), at(0)).unwrap();
    store
        .end_sessions("bank", "s", None, at(-50), at(0))
        .unwrap();
    assert!(!store.open_session("c", &session("3")).unwrap());
    assert!(
        store
            .open_session(
                "d",
                &Session {
                    issued: at(6),
                    ..session("4")
                }
            )
            .unwrap()
    );
}

fn a_logout_that_races_its_sign_on_leaves_no_session(site: &Site) {
    let (store, together) = (site.open(), std::sync::Barrier::new(2));
    site.race(2, |store, node| {
        for round in (0..100).map(|round| round.to_string()) {
            together.wait();
            match node {
                0 => _ = store.open_session(&round, &session(&round)).unwrap(),
                _ => {
                    _ = store
                        .end_sessions("bank", "s", Some(&round), at(0), at(0))
                        .unwrap()
                }
            }
        }
    });
    assert!((0..100).all(|round| store.session(&round.to_string(), at(1)).unwrap().is_none()));
}
