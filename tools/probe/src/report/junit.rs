//! The report as JUnit XML, for build servers.

use askama::Template;

use super::{Report, Verdict};

#[derive(Template)]
#[template(path = "junit.xml")]
struct Suite<'a> {
    report: &'a Report,
}

impl Report {
    /// One test suite. An inconclusive case is an error, so that it cannot pass for a success.
    pub fn to_junit(&self) -> String {
        Suite { report: self }.to_string()
    }
}
