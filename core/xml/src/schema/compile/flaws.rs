//! What is wrong with a schema, short of making it useless.

use crate::Error;

#[derive(Default)]
pub(super) struct Flaws(pub(super) Vec<Error>);

impl Flaws {
    pub(super) fn note(&mut self, flaw: Error) {
        if !self.0.contains(&flaw) {
            self.0.push(flaw);
        }
    }

    /// For a part that the rest of its definition can do without.
    pub(super) fn or_ignore<T>(&mut self, part: Result<T, Error>) -> Option<T> {
        part.map_err(|flaw| self.ignore(flaw)).ok()
    }

    pub(super) fn ignore(&mut self, mut flaw: Error) {
        flaw.problem += "; it is ignored";
        self.note(flaw);
    }
}
