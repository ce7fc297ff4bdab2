//! One file for each kind of record, with its tables and its methods on [`Store`](crate::Store).

pub(crate) mod attempts;
pub(crate) mod audit;
pub(crate) mod handoffs;
mod links;
pub(crate) mod outbox;
pub(crate) mod partners;
pub(crate) mod pending;
mod pseudonyms;
mod rates;
pub(crate) mod replies;
pub(crate) mod sealed;
pub(crate) mod sessions;
mod single_use;

use jiff::{SignedDuration, Timestamp};

pub(crate) const AREAS: &[Area] = &[
    crate::upgrade::AREA,
    partners::AREA,
    single_use::AREA,
    pending::AREA,
    pseudonyms::AREA,
    handoffs::AREA,
    sessions::AREA,
    sealed::AREA,
    attempts::AREA,
    outbox::AREA,
    replies::AREA,
    rates::AREA,
    audit::AREA,
    links::AREA,
];

/// The areas whose tables and versions only their features know. Any other name that is not in
/// [`AREAS`] comes from a later release.
pub(crate) const OF_FEATURES: &[&str] = &[
    "replies",
    "sealed",
    "gateway",
    "enrolments",
    "till",
    "ledger",
];

/// A group of tables with one version.
#[derive(Debug)]
pub struct Area {
    /// Its name in `tessera_schema`.
    pub name: &'static str,
    /// Released migrations are never edited; a change is a new entry at the end.
    pub migrations: &'static [&'static str],
    /// Tables whose rows expire. Each has the columns `id` and `keep_until`.
    pub swept: &'static [&'static str],
}

/// Whether a write took effect, where a conflict is an answer and not a failure.
pub(crate) fn succeeded(outcome: Result<(), crate::Error>) -> Result<bool, crate::Error> {
    match outcome {
        Err(crate::Error::Conflict) => Ok(false),
        outcome => outcome.map(|()| true),
    }
}

/// `time + duration`, stopping at the ends of time.
pub fn after(time: Timestamp, duration: SignedDuration) -> Timestamp {
    let nearest = if duration.is_negative() {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    };
    time.checked_add(duration).unwrap_or(nearest)
}
