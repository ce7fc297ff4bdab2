//! Partners' ids, and the labels under which their rows are filed.

use std::borrow::Cow;
use std::collections::HashMap;

/// No name has a colon.
const BY_ID: &str = "id:";

/// What stands for each partner in the rows.
#[derive(Default)]
pub(crate) struct Labels {
    by_id: HashMap<String, String>,
    ids: HashMap<String, String>,
}

impl Labels {
    pub(crate) fn insert(&mut self, label: String, id: String) {
        self.by_id.insert(id.clone(), label.clone());
        self.ids.insert(label, id);
    }

    pub(crate) fn label(&self, id: &str) -> Cow<'_, str> {
        match self.by_id.get(id) {
            Some(name) => Cow::Borrowed(name),
            None => Cow::Owned([BY_ID, id].concat()),
        }
    }

    pub(crate) fn id(&self, label: &str) -> String {
        match (label.strip_prefix(BY_ID), self.ids.get(label)) {
            (Some(id), _) => id.to_owned(),
            (None, Some(id)) => id.clone(),
            (None, None) => unpinned(label),
        }
    }
}

/// In place of the id of a partner that was gone before the upgrade.
pub(crate) fn unpinned(name: &str) -> String {
    format!("unpinned:{name}")
}
