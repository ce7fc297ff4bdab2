//! One thing that happened, as the audit trail keeps it.

use std::time::Duration;

use jiff::Timestamp;
use serde::Serializer as _;

/// Values are cut to this many bytes, since some are a stranger's to choose.
const MAX_VALUE_BYTES: usize = 1024;

/// An entry for [`Store::audit`](crate::Store::audit).
///
/// The trail is kept for years and shown to partners. Give it ids, names and reasons, and never a
/// secret, a token or an attribute's value.
#[derive(Clone, Debug)]
#[must_use]
pub struct Event {
    pub(super) kind: &'static str,
    pub(super) time: Timestamp,
    pub(super) outcome: &'static str,
    pub(super) partner: String,
    pub(super) token: String,
    pub(super) took: Option<Duration>,
    details: Vec<(&'static str, String)>,
}

impl Event {
    /// Something of this kind, such as `pull`, that succeeded.
    pub fn new(kind: &'static str, time: Timestamp) -> Self {
        Self {
            kind,
            time,
            outcome: "ok",
            partner: String::new(),
            token: String::new(),
            took: None,
            details: Vec::new(),
        }
    }

    /// It was refused, for this reason.
    pub fn refused(self, reason: &'static str) -> Self {
        Self {
            outcome: reason,
            ..self
        }
    }

    /// Our name for the partner concerned, if known. It labels metrics, so never a name that was only claimed.
    pub fn partner<'a>(self, name: impl Into<Option<&'a str>>) -> Self {
        Self {
            partner: shorten(name.into().unwrap_or_default()),
            ..self
        }
    }

    /// The id of the sign-on token that it goes back to, if any.
    pub fn token<'a>(self, id: impl Into<Option<&'a str>>) -> Self {
        Self {
            token: shorten(id.into().unwrap_or_default()),
            ..self
        }
    }

    /// How long the work took. This goes to the metrics and not into the trail.
    pub fn took(self, time: Duration) -> Self {
        Self {
            took: Some(time),
            ..self
        }
    }

    /// Adds a detail. An empty one is left out.
    pub fn with(mut self, name: &'static str, value: impl AsRef<str>) -> Self {
        if !value.as_ref().is_empty() {
            self.details.push((name, shorten(value.as_ref())));
        }
        self
    }

    /// Adds the names of what was disclosed, separated by commas. However many there are, none is
    /// cut, so they must be names that we chose.
    pub fn with_names(
        mut self,
        name: &'static str,
        names: impl IntoIterator<Item: AsRef<str>>,
    ) -> Self {
        let names: Vec<_> = names.into_iter().map(|it| shorten(it.as_ref())).collect();
        self.details.push((name, names.join(",")));
        self
    }

    /// One line of JSON. These exact bytes are what the chain covers.
    pub(super) fn to_json(&self) -> String {
        let time = format!("{:.3}", self.time);
        let fixed = [
            ("time", &*time),
            ("kind", self.kind),
            ("outcome", self.outcome),
            ("partner", &self.partner),
            ("token", &self.token),
        ];
        let details = self.details.iter().map(|(name, value)| (*name, &**value));
        let mut fields = Vec::new();
        for (name, value) in fixed.into_iter().chain(details) {
            if !value.is_empty() && fields.iter().all(|(other, _)| *other != name) {
                fields.push((name, value));
            }
        }
        let mut json = Vec::with_capacity(512);
        // Writing text to memory cannot fail.
        _ = serde_json::Serializer::new(&mut json).collect_map(fields);
        String::from_utf8(json).unwrap_or_default()
    }
}

fn shorten(text: &str) -> String {
    text[..text.floor_char_boundary(MAX_VALUE_BYTES)].replace('\0', "\u{fffd}")
}
