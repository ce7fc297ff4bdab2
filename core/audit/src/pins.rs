//! Recording changes of trust, however they were made: by `certtool`, a program or an editor.

use std::collections::BTreeSet;

use jiff::Timestamp;
use tessera_keyring::{Directory, Usage};
use tessera_store::{Event, Store};

/// A partner's name (empty for ourselves), what the value is, and the value.
type Fact = (String, String, String);

/// Records how the directory's pins, keys, grants and revocations differ from those last recorded.
pub fn record_pins(
    directory: &Directory,
    store: &Store,
    now: Timestamp,
) -> Result<(), tessera_store::Error> {
    store.end_unpinned(directory)?;
    let present = facts(directory);
    store.audit_state(&serde_json::json!(present).to_string(), |recorded| {
        let recorded: BTreeSet<Fact> = serde_json::from_str(recorded).unwrap_or_default();
        let event = |kind, (partner, what, value): &Fact| {
            Event::new(kind, now)
                .partner(partner.as_str())
                .with("what", what)
                .with("value", value)
        };
        let added = present
            .difference(&recorded)
            .map(|fact| event("trust.added", fact));
        added
            .chain(
                recorded
                    .difference(&present)
                    .map(|fact| event("trust.removed", fact)),
            )
            .collect()
    })
}

fn facts(directory: &Directory) -> BTreeSet<Fact> {
    let mut facts = BTreeSet::new();
    let mut note = |partner: &str, what: &str, value: String| {
        facts.insert((partner.to_owned(), what.to_owned(), value))
    };
    for usage in Usage::ALL {
        for key in directory.keys(usage) {
            note(
                "",
                &format!("own {usage} key"),
                key.certificate().fingerprint().to_string(),
            );
        }
    }
    for revocation in directory.revocations() {
        note("", "revocation", revocation.fingerprint.to_string());
    }
    for (name, quorum) in directory.quorums() {
        if let Some(pin) = quorum.certificate() {
            note(
                "",
                &format!("pin of quorum {name}"),
                pin.fingerprint().to_string(),
            );
        }
    }
    for name in directory.policy().any_of() {
        note("", "quorum in the policy", name.clone());
    }
    if directory.policy().admit_unlinked() {
        note("", "policy", "admit_unlinked".to_owned());
    }
    for partner in directory.partners() {
        note(partner.name(), "id", partner.id().to_owned());
        for usage in Usage::ALL {
            for pin in partner.certificates(usage) {
                note(
                    partner.name(),
                    &format!("{usage} pin"),
                    pin.fingerprint().to_string(),
                );
            }
        }
        for usage in Usage::ALL {
            let key = directory.key_for(usage, partner).certificate();
            if key != directory.primary_key(usage).certificate() {
                note(
                    partner.name(),
                    &format!("switched {usage} key"),
                    key.fingerprint().to_string(),
                );
            }
        }
        if let Some(url) = partner.acs_url() {
            note(partner.name(), "acs_url", url.to_string());
        }
        for operation in &partner.backchannel().operations {
            note(partner.name(), "operation", operation.clone());
        }
        for allowance in partner.allowances().iter() {
            note(partner.name(), "allowance", allowance.to_string());
        }
        for attribute in partner.release() {
            note(partner.name(), "release", attribute.clone());
        }
    }
    facts
}
