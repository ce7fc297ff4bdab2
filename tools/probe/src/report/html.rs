//! The report as one page, to send to the partner.

use askama::Template;

use super::{Finding, Report, Verdict};

#[derive(Template)]
#[template(path = "report.html")]
struct ReportPage<'a> {
    report: &'a Report,
    counts: [(Verdict, usize); 4],
    failures: Vec<&'a Finding>,
}

impl Report {
    /// A page that needs no other file, with the risk, the evidence and the fix for each failure.
    pub fn to_html(&self) -> String {
        let verdicts = [
            Verdict::Fail,
            Verdict::Inconclusive,
            Verdict::Pass,
            Verdict::Skipped,
        ];
        let page = ReportPage {
            report: self,
            counts: verdicts.map(|verdict| (verdict, self.count(verdict))),
            failures: self
                .cases
                .iter()
                .filter(|finding| finding.verdict == Verdict::Fail)
                .collect(),
        };
        page.to_string()
    }
}
