//! The record of `demo --check`: named steps, each of which held or did not.

use std::error::Error;

use serde::Serialize;
use tessera_browser::agent::Page;

pub(super) type Outcome<T = ()> = Result<T, Box<dyn Error>>;

#[derive(Debug, Default, Serialize)]
pub(super) struct Walk {
    pub(super) steps: Vec<Step>,
}

#[derive(Debug, Serialize)]
pub(super) struct Step {
    pub(super) name: &'static str,
    pub(super) ok: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) problem: Option<String>,
}

impl Walk {
    pub(super) fn step(&mut self, name: &'static str, attempt: impl FnOnce() -> Outcome) {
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
