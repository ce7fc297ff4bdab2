use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use tessera_store::{Handoffs, Session};
use tessera_tests::{Run, new_database, wait_until};

use super::site::{backchannel, hand_off, offer, pair, serve, store};
use super::upstream::Upstream;

#[test]
#[ignore = "needs PostgreSQL"]
fn all_four_flows_and_logout_work_with_two_bank_nodes_on_postgresql() {
    let (bank, planner) = pair();
    bank.set("store", &new_database());
    let [bank_app, planner_app] = [(); 2].map(|()| Upstream::start(Duration::ZERO));
    offer(&bank, "planner", "hand-off", &bank_app);
    offer(&planner, "bank", "subject", &planner_app);
    let (_planner_server, planner_url) = serve(&planner);
    bank.set("partners.planner.backchannel_url", &planner_url);
    let [(first_node, first), (_second_node, second)] = [(); 2].map(|()| serve(&bank));
    hand_off(&bank);
    let call = |site, words: String| {
        backchannel(site, &format!("call {words} --subject s1")).feed("<Note/>")
    };

    for url in [&first, &second] {
        let pulled = call(&planner, format!("ask - --to bank --url {url}")).exits(0);
        assert_eq!(pulled.stdout.trim(), "<Answer><whom>alice</whom></Answer>");
    }

    let replies = [&first, &second].map(|url| {
        call(&planner, format!("tell - --to bank --url {url} --id p"))
            .exits(0)
            .stdout
    });
    assert_eq!(replies[0], replies[1]);
    assert_eq!(
        bank_app
            .deliveries()
            .iter()
            .map(|it| &it.whom)
            .collect::<Vec<_>>(),
        ["alice"]
    );

    assert_eq!(
        call(&bank, "ask - --to planner".into())
            .exits(0)
            .stdout
            .trim(),
        "<Answer><whom>s1</whom></Answer>"
    );

    for _ in 0..20 {
        call(&bank, "tell - --to planner --queue".into()).exits(0);
    }
    wait_until("the bank's pushes are delivered", || {
        backchannel(&bank, "outbox list")
            .ok()
            .is_empty()
            .then_some(())
    });
    assert_eq!(planner_app.deliveries().len(), 20);

    // With one node dead, the other refuses pulls and tells the provider.
    let (sessions, expires) = (
        store(&planner),
        Timestamp::now() + SignedDuration::from_hours(1),
    );
    let (issuer_id, subject, reference) = (bank.directory().id().into(), "s1".into(), "r1".into());
    sessions
        .open_session(
            "cookie",
            &Session {
                issuer_id,
                subject,
                reference,
                expires,
                limit: expires,
                ..Session::default()
            },
        )
        .unwrap();
    assert!(
        sessions
            .session("cookie", Timestamp::now())
            .unwrap()
            .is_some()
    );
    drop(first_node);
    store(&bank)
        .end_handoffs(Handoffs::OfUser("alice"), Timestamp::now(), |_| true)
        .unwrap();
    call(&planner, format!("ask - --to bank --url {second}"))
        .exits(1)
        .says("no_session");
    wait_until("the provider's session has ended", || {
        sessions
            .session("cookie", Timestamp::now())
            .unwrap()
            .is_none()
            .then_some(())
    });
}
