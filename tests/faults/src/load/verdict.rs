//! Holds the book of answers against what the stores and the provider have in the end.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::time::Duration;

use serde_json::Value;
use tessera_audit::Trail;

use super::browser::{Browser, Miss};
use super::time_until;
use super::traffic::{Book, Traffic};
use crate::Fallible;
use crate::deployment::{Deployment, Side};
use crate::node::RECEIVED;
use crate::report::Report;

/// A courier waits at most a minute between attempts.
const TIME_TO_DELIVER: Duration = Duration::from_secs(75);

/// What the two audit trails say.
#[derive(Default)]
struct Recorded {
    token_of: HashMap<String, String>,
    pulled: HashSet<String>,
    /// By token.
    accepted: HashMap<String, usize>,
    refused_as_replays: usize,
}

/// Checks what must hold after any fault. `refusals_expected` excuses refusals of good tokens.
pub(crate) fn judge(
    traffic: &Traffic<'_>,
    refusals_expected: bool,
    report: &mut Report,
) -> Fallible {
    let (deployment, book) = (traffic.deployment, &*traffic.book());
    answers(book, refusals_expected, report);
    pushes(deployment, book, report)?;
    sessions(deployment, book, report);
    let mut recorded = Recorded::default();
    for side in Side::BOTH {
        chain(deployment, side, report)?;
        recorded.read(deployment, side)?;
    }
    single_use(book, &recorded, report);
    records(book, &recorded, report);
    Ok(())
}

fn answers(book: &Book, refusals_expected: bool, report: &mut Report) {
    report.note("hand-offs with a pull", book.pulled.len());
    let mut wrong = 0;
    for (miss, count) in &book.misses {
        report.note(format_args!("visits cut short by {miss}"), count);
        match miss {
            Miss::NoAnswer | Miss::Unavailable => {}
            Miss::Refused if refusals_expected => {}
            Miss::Refused | Miss::Used | Miss::Wrong(_) => wrong += count,
        }
    }
    report.require_none("visits with a wrong answer", wrong, book.handed_off.len());
    let times = &book.recoveries;
    let never = times.iter().filter(|time| time.is_none()).count();
    report.require_none(
        "faults that service did not return from",
        never,
        times.len(),
    );
    let slowest = times.iter().flatten().max().copied().unwrap_or_default();
    report.note("slowest return", format_args!("{slowest:.2?}"));
}

fn pushes(deployment: &Deployment, book: &Book, report: &mut Report) -> Fallible {
    for side in Side::BOTH {
        let store = deployment.store(side)?;
        let is_empty = || store.letters(None, 1).is_ok_and(|left| left.is_empty());
        let figures = match (
            time_until(TIME_TO_DELIVER, is_empty),
            store.letters(None, 1)?.pop(),
        ) {
            (Some(time), _) => Ok(format!("{time:.2?}")),
            (None, left) => Err(format!("{left:?}")),
        };
        let what = format_args!("the {}'s outbox empties", side.name());
        report.require(figures.is_ok(), what, figures.unwrap_or_else(|left| left));
    }
    let received = fs::read_to_string(deployment.path(Side::Provider).join(RECEIVED))?;
    let (mut seen, mut unmarked, mut in_doubt) = (HashSet::new(), 0, 0);
    for (id, doubt) in received.lines().filter_map(|line| line.split_once(' ')) {
        unmarked += usize::from(!seen.insert(id) && doubt != "true");
        in_doubt += usize::from(doubt == "true");
    }
    let lost = book.pushed.iter().filter(|id| !seen.contains(id.as_str()));
    report.require_none("acknowledged pushes lost", lost.count(), book.pushed.len());
    report.require_none(
        "pushes repeated and not marked in doubt",
        unmarked,
        seen.len(),
    );
    report.note("pushes marked in doubt", in_doubt);
    Ok(())
}

fn sessions(deployment: &Deployment, book: &Book, report: &mut Report) {
    let mut browser = Browser::at(deployment);
    for (what, sessions, right) in [
        (
            "acknowledged logouts lost",
            &book.signed_out,
            Err(Miss::Refused),
        ),
        ("sessions lost", &book.staying, Ok(())),
    ] {
        let wrong = sessions
            .iter()
            .filter(|(customer, cookies)| browser.home(customer, cookies) != right);
        report.require_none(what, wrong.count(), sessions.len());
    }
}

fn chain(deployment: &Deployment, side: Side, report: &mut Report) -> Fallible {
    let trail = Trail::new(deployment.directory(side)?.into(), deployment.store(side)?);
    let mut verified = trail.verify();
    // A node that could not sign during the fault tries again within seconds.
    if verified.as_ref().is_ok_and(|it| it.signed_through == 0) {
        let is_unsigned = || trail.verify().is_ok_and(|it| it.signed_through == 0);
        time_until(Duration::from_secs(10), || !is_unsigned());
        verified = trail.verify();
    }
    let figures = match &verified {
        Ok(it) => format!("{} records, {} signed", it.last, it.signed_through),
        Err(error) => error.to_string(),
    };
    let what = format_args!("the {}'s audit chain is whole and signed", side.name());
    report.require(
        verified.is_ok_and(|it| it.signed_through > 0),
        what,
        figures,
    );
    Ok(())
}

/// The trail also has the acceptances whose answers a crash cut off.
fn single_use(book: &Book, recorded: &Recorded, report: &mut Report) {
    report.note("tokens sent to two nodes at once", book.raced);
    report.note("second presentations", book.replayed);
    let replays = recorded.refused_as_replays;
    report.require(replays > 0, "refusals recorded as replays", replays);
    for (what, counts) in [
        ("tokens accepted twice, by the answers", &book.accepted),
        ("tokens accepted twice, by the trail", &recorded.accepted),
    ] {
        let twice = counts.values().filter(|&&count| count > 1).count();
        report.require_none(what, twice, counts.len());
    }
}

fn records(book: &Book, recorded: &Recorded, report: &mut Report) {
    let mut require = |what: &str, answered: Vec<&String>, is_there: &dyn Fn(&String) -> bool| {
        let missing = answered
            .iter()
            .filter(|customer| !recorded.token_of.get(**customer).is_some_and(is_there));
        let what = format_args!("answered {what} with no record");
        report.require_none(what, missing.count(), answered.len());
    };
    require("hand-offs", book.handed_off.iter().collect(), &|_| true);
    require("sign-ons", book.accepted.keys().collect(), &|token| {
        recorded.accepted.contains_key(token)
    });
    require("pulls", book.pulled.iter().collect(), &|token| {
        recorded.pulled.contains(token)
    });
}

impl Recorded {
    fn read(&mut self, deployment: &Deployment, side: Side) -> Fallible {
        let (store, mut after) = (deployment.store(side)?, 0);
        loop {
            let page = store.audit_records(after, 5000)?;
            let Some(last) = page.last() else {
                return Ok(());
            };
            after = last.link.number;
            for record in page {
                let event: Value = serde_json::from_str(&record.event)?;
                let field = |name: &str| event[name].as_str().unwrap_or_default();
                match (field("kind"), field("outcome")) {
                    ("hand-off", "ok") => {
                        _ = self.token_of.insert(field("user").into(), record.token)
                    }
                    ("pull", "ok") => _ = self.pulled.insert(record.token),
                    ("sign-on", "ok") => *self.accepted.entry(record.token).or_default() += 1,
                    ("sign-on", "replayed") => self.refused_as_replays += 1,
                    _ => {}
                }
            }
        }
    }
}
