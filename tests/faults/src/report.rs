//! Counts and verdicts, printed as they come.

use std::fmt::Display;
use std::process::ExitCode;

#[derive(Default)]
pub(crate) struct Report {
    failed: usize,
}

impl Report {
    pub(crate) fn heading(&self, title: impl Display) {
        println!("\n== {title}");
    }

    pub(crate) fn note(&self, what: impl Display, value: impl Display) {
        println!("      {what}: {value}");
    }

    /// A requirement, with the figures that decide it.
    pub(crate) fn require(&mut self, holds: bool, what: impl Display, figures: impl Display) {
        self.failed += usize::from(!holds);
        let verdict = if holds { "ok  " } else { "FAIL" };
        println!("{verdict}  {what}: {figures}");
    }

    /// Requires that none of `tried` cases went wrong, and that there were some.
    pub(crate) fn require_none(&mut self, what: impl Display, wrong: usize, tried: usize) {
        let figures = format_args!("{wrong} of {tried}");
        self.require(wrong == 0 && tried > 0, what, figures);
    }

    pub(crate) fn conclude(self) -> ExitCode {
        if self.failed == 0 {
            println!("\nEvery requirement holds.");
            ExitCode::SUCCESS
        } else {
            println!("\nRequirements that failed: {}", self.failed);
            ExitCode::FAILURE
        }
    }
}
