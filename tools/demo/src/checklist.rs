//! The record of `demo --check`: named steps, each of which held or did not.

use crate::Outcome;
use serde::Serialize;
use tessera_browser::agent::Page;

#[derive(Debug, Default)]
pub(super) struct Checklist {
    pub(super) steps: Vec<Step>,
}

/// One thing that a visitor would try.
#[derive(Debug, Serialize)]
pub struct Step {
    /// What should happen.
    pub name: &'static str,
    /// Whether it did.
    pub ok: bool,
    /// What happened instead.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

impl Checklist {
    pub(super) fn step<T>(&mut self, name: &'static str, attempt: impl FnOnce() -> Outcome<T>) {
        let problem = attempt().err().map(|error| error.to_string());
        self.steps.push(Step {
            name,
            ok: problem.is_none(),
            problem,
        });
    }
}

/// Passes on a page that shows `words`.
pub(super) fn showing(page: Page, words: &str) -> Outcome<Page> {
    require(page.body.contains(words), || {
        format!("{} answered {} without {words:?}", page.url, page.status)
    })?;
    Ok(page)
}

pub(super) fn require(holds: bool, otherwise: impl FnOnce() -> String) -> Outcome {
    if holds {
        Ok(())
    } else {
        Err(otherwise().into())
    }
}

/// Waits up to twenty seconds for something that travels through an outbox.
pub(super) fn eventually(otherwise: &str, mut holds: impl FnMut() -> Outcome<bool>) -> Outcome {
    for _ in 0..200 {
        if holds()? {
            return Ok(());
        }
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    Err(otherwise.into())
}
