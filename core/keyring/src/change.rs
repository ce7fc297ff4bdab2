//! Who changed what: the files in `changes/`, from which the audit trail is written.
//!
//! A service may see a change before its maker can reach the store, and the store may be down or
//! not made yet. So each edit leaves a file, named after its content. `tessera.toml` names the
//! last one, which commits it together with the edit, and each names the one before.

use std::collections::BTreeSet;
use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::disk::CHANGES;
use crate::{Directory, Fact, Fingerprint, load};

/// One committed edit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Change {
    pub(crate) previous: Option<Fingerprint>,
    /// When it was made.
    pub at: Timestamp,
    /// The login name of whoever made it.
    pub by: String,
    /// Whom they named as having confirmed or decided it.
    pub confirmed_by: Option<String>,
    /// What no longer holds.
    pub removed: BTreeSet<Fact>,
    /// What holds since.
    pub added: BTreeSet<Fact>,
}

#[doc(hidden)]
impl Directory {
    /// The id of the last edit that was not made by hand.
    pub fn last_change(&self) -> Option<Fingerprint> {
        self.file.last_change
    }

    /// The edits after the one with the id `known`, oldest first; with no id, all that can be read.
    /// There are none if these settings do not descend from it, as when older ones were restored.
    pub fn changes_since(&self, known: Option<Fingerprint>) -> Vec<Change> {
        let (mut changes, mut next) = (Vec::new(), self.last_change());
        while next != known {
            match next.and_then(|id| self.change(id)) {
                Some(change) => {
                    next = change.previous;
                    changes.push(change);
                }
                None if known.is_none() => break,
                None => return Vec::new(),
            }
        }
        changes.reverse();
        changes
    }

    fn change(&self, id: Fingerprint) -> Option<Change> {
        let bytes = load::read_file(&self.path().join(file(id))).ok()?;
        toml::from_slice(&bytes)
            .ok()
            .filter(|_| Fingerprint::of(&bytes) == id)
    }
}

/// Where the change with this id is kept.
pub(crate) fn file(id: Fingerprint) -> PathBuf {
    format!("{CHANGES}/{}.toml", id.short()).into()
}
