use std::collections::BTreeMap;
use std::time::Duration;

use backchannel::{Message, Outbox};
use jiff::Timestamp;
use tessera_tests::{Run, free_port, wait_until};

use super::site::{backchannel, offer, pair, store};
use super::upstream::Upstream;

const PUSHES: usize = 120;

/// The application takes its time after each effect, so that the kills fall where they hurt most:
/// between an effect and the storing of its reply.
#[test]
fn killing_either_side_during_pushes_loses_and_duplicates_nothing() {
    let ((bank, planner), upstream) = (pair(), Upstream::start(Duration::from_millis(100)));
    offer(&planner, "bank", "subject", &upstream);
    let address = format!("127.0.0.1:{}", free_port());
    bank.set(
        "partners.planner.backchannel_url",
        &format!("https://{address}"),
    );
    let outbox = Outbox::new(store(&bank));
    for n in 0..PUSHES {
        let push = Message::new("tell")
            .id(n.to_string())
            .subject("s1")
            .body(format!("<Note>{n}</Note>"));
        outbox.push("planner", &push, Timestamp::now()).unwrap();
    }

    let commands = [(&planner, address.as_str()), (&bank, "127.0.0.1:0")];
    let start = |side: usize| {
        let mut process = backchannel(
            commands[side].0,
            &format!("serve --listen {}", commands[side].1),
        )
        .daemon();
        process.wait_for("Listening on");
        Some(process)
    };
    let mut processes = [start(0), start(1)];
    for round in 1..=6 {
        wait_until("more pushes have arrived", || {
            (upstream.deliveries().len() >= round * 15).then_some(())
        });
        processes[round % 2] = None;
        processes[round % 2] = start(round % 2);
    }
    wait_until("the outbox is empty", || {
        outbox.list(None, 1).unwrap().is_empty().then_some(())
    });

    // This application looks its ledger up only when it is told that a push is in doubt.
    let mut effects = BTreeMap::<_, Vec<_>>::new();
    let deliveries = upstream.deliveries();
    for delivery in &deliveries {
        if !(delivery.in_doubt && effects.contains_key(&delivery.key)) {
            effects
                .entry(delivery.key.clone())
                .or_default()
                .push(delivery.body.clone());
        }
    }
    let expected = (0..PUSHES).map(|n| {
        (
            format!("id:https://bank.example/{n}"),
            vec![format!("<Note>{n}</Note>")],
        )
    });
    assert_eq!(effects, expected.collect());
    assert!(
        deliveries.len() > PUSHES,
        "no kill fell between an effect and its reply"
    );
}
