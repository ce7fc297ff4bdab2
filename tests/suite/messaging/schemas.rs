//! A schema with a mistake, as an operator meets them.

use std::time::Duration;

use tessera_tests::{Run, free_port};

use super::site::{backchannel, offer, pair};
use super::upstream::Upstream;

#[test]
fn a_schema_with_a_mistake_serves_nothing_and_every_check_says_where() {
    let (bank, _planner) = pair();
    offer(&bank, "planner", "none", &Upstream::start(Duration::ZERO));
    backchannel(&bank, "serve --check").run().exits(0);

    let path = bank.path().join("note.xsd");
    let mistaken = include_str!("note.xsd").replacen("type=", "typ=", 1);
    std::fs::write(&path, mistaken).unwrap();
    let place = "note.xsd: line 2";
    let serve = format!("serve --listen 127.0.0.1:{}", free_port());
    for words in ["serve --check", &serve] {
        backchannel(&bank, words).run().exits(2).says(place);
    }
    let report = backchannel(&bank, "serve --check --json").run();
    assert_eq!(report.exits(2).json()["valid"], false);
    let mut doctor = crate::tessera();
    doctor.args(["doctor", "--dir"]).arg(bank.path());
    let report = doctor.run().exits(1).stdout;
    assert!(report.contains(place), "{report}");
}
