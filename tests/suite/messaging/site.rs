//! Two organisations whose servers are processes.

use std::process::Command;

use jiff::{SignedDuration, Timestamp};
use tessera_keyring::testing::TestSite;
use tessera_store::{Handoff, Store};
use tessera_tests::{Daemon, Run, free_port};

use super::upstream::Upstream;

/// A bank and a planner that have pinned each other.
pub(super) fn pair() -> (TestSite, TestSite) {
    let (bank, planner) = (TestSite::new("bank"), TestSite::new("planner"));
    bank.pin(&planner);
    planner.pin(&bank);
    (bank, planner)
}

/// `tessera backchannel WORDS --dir SITE`.
pub(super) fn backchannel(site: &TestSite, words: &str) -> Command {
    let mut command = crate::tessera();
    command
        .arg("backchannel")
        .args(words.split_whitespace())
        .arg("--dir")
        .arg(site.path());
    command
}

/// Starts a server, and gives its URL.
pub(super) fn serve(site: &TestSite) -> (Daemon, String) {
    let words = format!("serve --listen 127.0.0.1:{}", free_port());
    let mut server = backchannel(site, &words).daemon();
    let url = server.wait_for("Listening on");
    (server, url)
}

/// Forwards the pull `ask` and the push `tell`, and grants them and the field `whom` to `partner`.
pub(super) fn offer(site: &TestSite, partner: &str, user: &str, upstream: &Upstream) {
    std::fs::write(site.path().join("note.xsd"), include_str!("note.xsd")).unwrap();
    site.edit(|editor| {
        for (name, kind) in [("ask", "pull"), ("tell", "push")] {
            let schemas = r#"request_schema = "note.xsd", reply_schema = "note.xsd""#;
            let table = format!(
                r#"{{ kind = "{kind}", user = "{user}", {schemas}, upstream = "{}/{name}" }}"#,
                upstream.url
            );
            editor.set(&format!("backchannel.operations.{name}"), &table)?;
        }
        editor.set(&format!("partners.{partner}.release"), r#"["whom"]"#)?;
        editor.set(
            &format!("partners.{partner}.backchannel.operations"),
            r#"["ask", "tell"]"#,
        )
    });
}

pub(super) fn store(site: &TestSite) -> Store {
    Store::open(site.directory().store_url()).unwrap()
}

/// Hands `alice` to the planner, as the subject `s1` with the session reference `r1`.
pub(super) fn hand_off(bank: &TestSite) {
    let (started, idle) = (Timestamp::now(), SignedDuration::from_mins(20));
    let handoff = Handoff {
        partner_id: "https://planner.example".into(),
        user: "alice".into(),
        subject: "s1".into(),
        reference: "r1".into(),
        token_id: "t1".into(),
        started,
        idle,
        expires: started + idle,
        limit: started + idle,
        ..Handoff::default()
    };
    store(bank).record_handoff(&handoff).unwrap();
}
