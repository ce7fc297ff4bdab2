//! The three endpoints, over HTTP.

#![allow(clippy::unwrap_used)]

use std::net::TcpListener;
use std::time::Duration;

use jiff::Timestamp;
use tessera_keyring::testing::TestSite;
use tessera_monitor::Monitor;
use tessera_store::{Event, Letter, Store};

#[test]
fn they_follow_the_service_its_store_and_its_shutdown() {
    let bank = TestSite::new("bank");
    bank.pin(&TestSite::new("acme"));
    let store = Store::open(bank.directory().store_url()).unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let monitor = Monitor::start(listener, bank.keyring(), store.clone()).unwrap();
    let agent: ureq::Agent = ureq::Agent::config_builder()
        .http_status_as_error(false)
        .proxy(None)
        .build()
        .into();
    let get = |path: &str| agent.get(format!("http://{address}{path}")).call().unwrap();
    let metrics = || get("/metrics").body_mut().read_to_string().unwrap();

    let pull = || {
        Event::new("pull", Timestamp::now())
            .partner("acme")
            .took(Duration::from_secs(6))
    };
    for event in [
        pull(),
        pull(),
        pull().refused("no_session"),
        Event::new("odd", Timestamp::now()).partner("a\"\n"),
    ] {
        store.audit(event).unwrap();
    }
    store
        .queue_letter(&Letter {
            id: "1".into(),
            partner_id: "https://acme.example".into(),
            ..Letter::default()
        })
        .unwrap();
    let text = metrics();
    for line in [
        r#"tessera_events_total{kind="pull",partner="acme",outcome="ok"} 2"#,
        r#"tessera_events_total{kind="pull",partner="acme",outcome="no_session"} 1"#,
        r#"tessera_events_total{kind="odd",partner="a\"\n",outcome="ok"} 1"#,
        r#"tessera_event_seconds_bucket{kind="pull",le="5"} 0"#,
        r#"tessera_event_seconds_bucket{kind="pull",le="+Inf"} 3"#,
        r#"tessera_outbox_depth{partner="acme",state="waiting"} 1"#,
        r#"tessera_outbox_depth{partner="acme",state="stuck"} 0"#,
        "tessera_store_up 1",
    ] {
        assert!(
            text.lines().any(|found| found == line),
            "{line} is not in\n{text}"
        );
    }
    assert_eq!(text.matches("\ntessera_certificate_days_left{").count(), 6);
    assert_eq!(get("/readyz").status(), 200);

    let database = rusqlite::Connection::open(bank.path().join("tessera.db")).unwrap();
    database
        .execute_batch("ALTER TABLE tessera_schema RENAME TO away; DROP TABLE tessera_outbox")
        .unwrap();
    assert_eq!(
        (
            get("/healthz").status().as_u16(),
            get("/readyz").status().as_u16()
        ),
        (200, 503)
    );
    assert!(metrics().contains("tessera_store_up 0"));
    database
        .execute_batch("ALTER TABLE away RENAME TO tessera_schema")
        .unwrap();
    assert_eq!(get("/readyz").status(), 200);
    let full = "CREATE TRIGGER full BEFORE INSERT ON tessera_pending BEGIN SELECT RAISE(FAIL, 'full'); END";
    database.execute_batch(full).unwrap();
    assert_eq!(get("/readyz").status(), 503);
    database.execute_batch("DROP TRIGGER full").unwrap();

    monitor.drain();
    assert_eq!(get("/readyz").status(), 503);
}
