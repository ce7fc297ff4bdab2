//! Rates over HTTP, each against a floor that is measured in turns with it.

mod fill;
mod floor;
pub(crate) mod sizes;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use self::floor::Rsa;
use crate::Fallible;
use crate::deployment::{Backend, Deployment, Plan};
use crate::load::{Browser, in_parallel};
use crate::report::Report;
use crate::scenarios::require_modest_memory;

const SHARE_OF_RSA: f64 = 0.6;
const SHARE_OF_FEWER_SESSIONS: f64 = 0.8;
const SESSIONS: [i64; 2] = [100_000, 1_000_000];
/// Enough to fill SQLite's cache and its journal once.
const WARM_UP: usize = 3000;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The store
    #[arg(long, default_value = "sqlite")]
    store: Backend,
    /// How many rounds; the median counts
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// Hand-offs in each round
    #[arg(long, default_value_t = 2000)]
    hand_offs: usize,
    /// How many are under way at once
    #[arg(long, default_value_t = 64)]
    customers: usize,
}

/// One node a side, and customers who are each seen once.
struct Bench<'a> {
    deployment: Deployment,
    options: &'a Options,
    next: AtomicUsize,
}

/// Each round's rate, and that of its floor.
#[derive(Default)]
struct Rounds(Vec<(f64, f64)>);

pub(crate) fn against_rsa(options: &Options, report: &mut Report) -> Fallible {
    report.heading(format_args!(
        "Against bare RSA-3072, on {:?}",
        options.store
    ));
    let (bench, rsa) = (Bench::start(options)?, Rsa::generate()?);
    let (mut whole, mut accepting) = (Rounds::default(), Rounds::default());
    for _ in 0..options.rounds {
        let floor = floor::rate(|| rsa.issue().and_then(|()| rsa.accept()))?;
        whole.0.push((bench.whole(options.hand_offs)?, floor));
        let tokens = bench.tokens()?;
        let floor = floor::rate(|| rsa.accept())?;
        accepting.0.push((bench.accept(&tokens)?, floor));
    }
    whole.require(SHARE_OF_RSA, "bank and provider", report);
    accepting.require(SHARE_OF_RSA, "provider alone", report);
    require_modest_memory(&bench.deployment.providers[0], "provider", report)
}

pub(crate) fn against_fewer_sessions(options: &Options, report: &mut Report) -> Fallible {
    let [few, many] = SESSIONS;
    report.heading(format_args!(
        "{many} live sessions against {few}, on {:?}",
        options.store
    ));
    let with = |sessions| -> Fallible<_> {
        let bench = Bench::start(options)?;
        report.note(
            "live sessions",
            fill::provider(&bench.deployment, sessions)?,
        );
        bench.whole(options.hand_offs)?;
        Ok(bench)
    };
    let (few, many, mut rounds) = (with(few)?, with(many)?, Rounds::default());
    for _ in 0..options.rounds {
        let floor = few.accept(&few.tokens()?)?;
        rounds.0.push((many.accept(&many.tokens()?)?, floor));
    }
    rounds.require(SHARE_OF_FEWER_SESSIONS, "provider alone", report);
    require_modest_memory(&many.deployment.providers[0], "provider", report)
}

impl<'a> Bench<'a> {
    fn start(options: &'a Options) -> Fallible<Self> {
        let bench = Self {
            deployment: Deployment::start(&Plan::new(options.store, 1))?,
            options,
            next: AtomicUsize::new(0),
        };
        bench.whole(WARM_UP.max(options.hand_offs))?;
        Ok(bench)
    }

    /// The rate from the link at the bank to an open session.
    fn whole(&self, count: usize) -> Fallible<f64> {
        let sign_on = |browser: &mut Browser, _| Ok(browser.sign_on(&self.customer()).map(drop)?);
        Ok(self.repeat(count, sign_on)?.1)
    }

    fn tokens(&self) -> Fallible<Vec<String>> {
        let fetch = |browser: &mut Browser, _| Ok(browser.fetch_token(&self.customer())?);
        Ok(self.repeat(self.options.hand_offs, fetch)?.0)
    }

    /// The rate from a token to an open session.
    fn accept(&self, tokens: &[String]) -> Fallible<f64> {
        let redeem = |browser: &mut Browser, n: usize| Ok(browser.redeem(&tokens[n]).map(drop)?);
        Ok(self.repeat(tokens.len(), redeem)?.1)
    }

    /// Gives each step's result, and the steps a second. A step that fails ends the run.
    fn repeat<T: Send>(
        &self,
        count: usize,
        step: impl Fn(&mut Browser, usize) -> Fallible<T> + Sync,
    ) -> Fallible<(Vec<T>, f64)> {
        let next = AtomicUsize::new(0);
        let results = in_parallel(self.options.customers, |_| {
            let mut browser = Browser::at(&self.deployment);
            std::iter::repeat_with(|| next.fetch_add(1, Relaxed))
                .take_while(|&number| number < count)
                .map(|number| Ok((Instant::now(), step(&mut browser, number)?)))
                .collect::<Fallible<Vec<_>>>()
        })?;
        let (starts, results) = results.into_iter().flatten().unzip();
        Ok((results, steady_rate(starts, self.options.customers)?))
    }

    fn customer(&self) -> String {
        format!("customer-{:08}", self.next.fetch_add(1, Relaxed))
    }
}

/// Steps a second while every customer is under way. The floor, too, neither connects nor drains.
///
/// Each start after a customer's first marks the end of a step, and the customers have spread out
/// by their third.
fn steady_rate(mut starts: Vec<Instant>, customers: usize) -> Fallible<f64> {
    starts.sort_unstable();
    match starts.get(2 * customers..) {
        Some(timed @ [first, .., last]) if timed.len() > 4 * customers => {
            Ok((timed.len() - 1) as f64 / last.duration_since(*first).as_secs_f64())
        }
        _ => Err("a round needs more than six hand-offs for each customer".into()),
    }
}

impl Rounds {
    fn require(mut self, target: f64, what: &str, report: &mut Report) {
        let ratio = |(rate, floor): (f64, f64)| rate / floor;
        self.0.sort_by(|a, b| ratio(*a).total_cmp(&ratio(*b)));
        let [low, median, high] = [0, self.0.len() / 2, self.0.len() - 1].map(|n| self.0[n]);
        report.require(
            ratio(median) >= target,
            format_args!("{what}, at least {target} of the floor"),
            format_args!(
                "{:.2}, or {:.0} a second against {:.0}; rounds from {:.2} to {:.2}",
                ratio(median),
                median.0,
                median.1,
                ratio(low),
                ratio(high)
            ),
        );
    }
}
