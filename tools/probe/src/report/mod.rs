//! What a run found. A report holds no token, cookie value or page content.

mod html;
mod junit;

use std::fmt;

use jiff::Timestamp;
use serde::{Serialize, Serializer};

use crate::case::Case;

/// The verdict on every case that was asked for.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of this layout, as JSON.
    pub version: u32,
    /// Our own id.
    pub from: String,
    /// Our name for the partner.
    pub partner: String,
    /// The partner's id.
    pub partner_id: String,
    /// The token format agreed with it.
    pub format: String,
    /// When the run began.
    pub started: Timestamp,
    /// The verdicts, in the order in which the cases ran.
    pub cases: Vec<Finding>,
    /// The cases that were left out, of which this report says nothing. As JSON, their ids.
    #[serde(serialize_with = "ids")]
    pub not_run: Vec<&'static Case>,
    /// What was seen in passing; none of it decides a verdict.
    pub observations: Vec<Observation>,
}

/// One case and its verdict.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The case.
    #[serde(flatten)]
    pub case: &'static Case,
    /// The verdict.
    pub verdict: Verdict,
    /// Why, in a few words.
    pub detail: String,
    /// The exchanges behind it.
    pub evidence: Vec<String>,
}

/// What a case showed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// The partner did the right thing, while the controls worked.
    Pass,
    /// The partner did the wrong thing.
    Fail,
    /// The probe could not tell.
    Inconclusive,
    /// The case does not apply to this partner.
    Skipped,
}

/// Something about the partner's site that is worth knowing.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Observation {
    /// What it concerns: a cookie, or the clock.
    pub topic: String,
    /// What was seen.
    pub detail: String,
    /// Whether the partner should look at it.
    pub warning: bool,
}

/// A verdict that has not yet been given its case.
#[derive(Clone, Debug)]
pub(crate) struct Outcome {
    pub(crate) verdict: Verdict,
    pub(crate) detail: String,
    evidence: Vec<String>,
}

impl Report {
    /// Whether every case that was asked for, and applies, passed. A run that checked nothing has
    /// not passed. See also [`Self::not_run`].
    pub fn passed(&self) -> bool {
        let checked = |finding: &Finding| finding.verdict == Verdict::Pass;
        self.count(Verdict::Fail) + self.count(Verdict::Inconclusive) == 0
            && self.cases.iter().any(checked)
    }

    /// What the run shows, and what it does not, in a sentence or two.
    pub fn summary(&self) -> String {
        let (failed, left_out) = (self.count(Verdict::Fail), self.not_run.len());
        let found = if failed > 0 {
            format!("The site did the wrong thing in {failed} of the checks.")
        } else if !self.passed() {
            "This run shows no fault, but it could not complete every check.".to_owned()
        } else if left_out > 0 {
            "The checks that were run passed.".to_owned()
        } else {
            "Every check that applies passed.".to_owned()
        };
        if left_out == 0 {
            return found;
        }
        let all = self.cases.len() + left_out;
        format!("This is a partial run: {left_out} of the {all} checks were not run. {found}")
    }

    /// How many cases got this verdict.
    pub fn count(&self, verdict: Verdict) -> usize {
        self.cases
            .iter()
            .filter(|finding| finding.verdict == verdict)
            .count()
    }
}

fn ids<S: Serializer>(cases: &[&'static Case], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(cases.iter().map(|case| case.id))
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pass => "pass",
            Self::Fail => "fail",
            Self::Inconclusive => "inconclusive",
            Self::Skipped => "skipped",
        })
    }
}

impl Outcome {
    pub(crate) fn pass(detail: impl Into<String>) -> Self {
        Self::new(Verdict::Pass, detail.into())
    }

    pub(crate) fn fail(detail: impl Into<String>) -> Self {
        Self::new(Verdict::Fail, detail.into())
    }

    pub(crate) fn inconclusive(detail: impl Into<String>) -> Self {
        Self::new(Verdict::Inconclusive, detail.into())
    }

    pub(crate) fn skipped(detail: impl Into<String>) -> Self {
        Self::new(Verdict::Skipped, detail.into())
    }

    pub(crate) fn because(self, evidence: Vec<String>) -> Self {
        Self { evidence, ..self }
    }

    pub(crate) fn of(self, case: &'static Case) -> Finding {
        // The partner's words can be in here, and XML cannot carry control characters.
        let tidy = |text: String| {
            text.replace(
                |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'),
                " ",
            )
        };
        Finding {
            case,
            verdict: self.verdict,
            detail: tidy(self.detail),
            evidence: self.evidence.into_iter().map(tidy).collect(),
        }
    }

    fn new(verdict: Verdict, detail: String) -> Self {
        Self {
            verdict,
            detail,
            evidence: Vec::new(),
        }
    }
}
