//! Recording changes of trust, however they were made: by `certtool`, a program or an editor.

use std::collections::BTreeSet;

use jiff::Timestamp;
use tessera_keyring::{Change, Directory, Fact};
use tessera_store::{Event, Store};

const ADDED: &str = "trust.added";
const REMOVED: &str = "trust.removed";
/// In the stored state, the row that holds the id of the last change recorded.
const LAST_CHANGE: &str = "last change";

/// Records how the directory's keys, revocations, pins and partners' settings differ from those
/// last recorded, and who changed them.
pub fn record_pins(
    directory: &Directory,
    store: &Store,
    now: Timestamp,
) -> Result<(), tessera_store::Error> {
    // A snapshot that is a moment old would undo what another process has just recorded.
    let newer = directory.refreshed().ok().flatten();
    let directory = newer.as_ref().unwrap_or(directory);
    store.end_unpinned(directory)?;
    let present = directory.facts();
    store.audit_state(&state(directory, &present), |recorded| {
        let (facts, last_change) = read_state(recorded);
        let mut replay = Replay {
            directory,
            now,
            facts,
            events: Vec::new(),
        };
        for change in directory.changes_since(last_change.and_then(|id| id.parse().ok())) {
            replay.apply(&change);
        }
        replay.reach(&present)
    })
}

/// The recorded facts on their way to the present ones.
struct Replay<'a> {
    directory: &'a Directory,
    now: Timestamp,
    facts: BTreeSet<Fact>,
    events: Vec<Event>,
}

impl Replay<'_> {
    /// Where the change did not start from the recorded facts, an edit by hand came before it.
    fn apply(&mut self, change: &Change) {
        for fact in &change.removed {
            if !self.facts.remove(fact) {
                self.record(ADDED, fact, None);
            }
            self.record(REMOVED, fact, Some(change));
        }
        for fact in &change.added {
            if !self.facts.insert(fact.clone()) {
                self.record(REMOVED, fact, None);
            }
            self.record(ADDED, fact, Some(change));
        }
    }

    fn reach(mut self, present: &BTreeSet<Fact>) -> Vec<Event> {
        let recorded = std::mem::take(&mut self.facts);
        for fact in recorded.difference(present) {
            self.record(REMOVED, fact, None);
        }
        for fact in present.difference(&recorded) {
            self.record(ADDED, fact, None);
        }
        self.events
    }

    fn record(&mut self, kind: &'static str, fact: &Fact, change: Option<&Change>) {
        let event = Event::new(kind, self.now)
            .partner(fact.partner.as_str())
            .with("what", &fact.what)
            .with("value", &fact.value);
        self.events.push(match change {
            Some(change) => event
                .with("by", &change.by)
                .with(
                    "confirmed_by",
                    change.confirmed_by.as_deref().unwrap_or_default(),
                )
                .with("changed_at", change.at.to_string()),
            None => by_hand(event, self.directory),
        });
    }
}

/// An editor leaves no name. The file's owner and date are what there is to go on.
fn by_hand(event: Event, directory: &Directory) -> Event {
    let event = event.with("by", "unknown");
    let Ok(file) = directory.path().join("tessera.toml").metadata() else {
        return event;
    };
    #[cfg(unix)]
    let event = event.with(
        "file_owner",
        std::os::unix::fs::MetadataExt::uid(&file).to_string(),
    );
    let modified = file
        .modified()
        .ok()
        .and_then(|time| Timestamp::try_from(time).ok());
    event.with(
        "file_modified",
        modified
            .map(|time| format!("{time:.3}"))
            .unwrap_or_default(),
    )
}

fn state(directory: &Directory, facts: &BTreeSet<Fact>) -> String {
    let last_change = directory.last_change().map(|id| id.to_string());
    let rows: Vec<[&str; 3]> = facts
        .iter()
        .map(|fact| [&*fact.partner, &*fact.what, &*fact.value])
        .chain(last_change.as_deref().map(|id| ["", LAST_CHANGE, id]))
        .collect();
    serde_json::json!(rows).to_string()
}

fn read_state(state: &str) -> (BTreeSet<Fact>, Option<String>) {
    let rows: Vec<[String; 3]> = serde_json::from_str(state).unwrap_or_default();
    let (mut facts, mut last_change) = (BTreeSet::new(), None);
    for [partner, what, value] in rows {
        if partner.is_empty() && what == LAST_CHANGE {
            last_change = Some(value);
        } else {
            facts.insert(Fact {
                partner,
                what,
                value,
            });
        }
    }
    (facts, last_change)
}
