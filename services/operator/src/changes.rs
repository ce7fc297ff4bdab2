//! What an edit changes about a partner.

use std::collections::BTreeSet;

use serde_json::json;
use tessera_keyring::{Directory, Fact};

use crate::report::Report;

/// Lists the differences, with `+` for what comes and `-` for what goes.
pub(crate) fn between(before: &Directory, after: &Directory, partner: &str) -> Report {
    let [old, new] = [before, after].map(|directory| {
        let facts = directory.facts().into_iter();
        facts
            .filter(|fact| fact.partner == partner)
            .collect::<BTreeSet<_>>()
    });
    let gone = old
        .difference(&new)
        .map(|fact| ('-', "removed", fact, before));
    let come = new.difference(&old).map(|fact| ('+', "added", fact, after));
    let mut differences: Vec<_> = gone.chain(come).collect();
    differences.sort_by_key(|(_, _, fact, _)| {
        (fact.what != "id", fact.what.ends_with(" pin"), &fact.what)
    });

    let mut report = Report::default();
    report.set("changes", json!([]));
    if differences.is_empty() {
        report.line("  no changes");
    }
    for (sign, change, fact, directory) in differences {
        let (name, value) = (label(fact), shown(fact, directory));
        report.line(format_args!("  {sign} {name:15} {value}"));
        report.push(
            "changes",
            json!({"change": change, "setting": name, "value": value}),
        );
    }
    report
}

/// The word that the command line has for it.
fn label(fact: &Fact) -> &str {
    match fact.what.as_str() {
        "allowance" => "allow",
        what => what.trim_end_matches(" pin"),
    }
}

/// A pinned certificate is shown by name and date, and anything else as it is.
fn shown(fact: &Fact, directory: &Directory) -> String {
    let pins = directory
        .partner(&fact.partner)
        .into_iter()
        .flat_map(|partner| partner.pins());
    pins.map(|pin| &pin.certificate)
        .find(|certificate| certificate.fingerprint().to_string() == fact.value)
        .map_or_else(
            || fact.value.clone(),
            |certificate| {
                format!(
                    "{}  {}, until {}",
                    certificate.fingerprint().short(),
                    certificate.subject(),
                    certificate.not_after().strftime("%F")
                )
            },
        )
}
