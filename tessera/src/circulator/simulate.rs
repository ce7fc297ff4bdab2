//! `tessera circulator simulate`.

use std::path::PathBuf;

use askama::Template;
use clap::value_parser;
use indicatif::ProgressBar;
use serde_json::json;
use tessera_cli::{Failure, Json, Result, console, table};
use tessera_keyring::{Readers, write_file};
use tessera_payword::simulation::{Experiment, FREQUENCIES, Row, Strategy, Workload};

use super::plot::Plot;

/// Every spend and every provider's copy of every chain is held in memory.
const MOST_RECORDS: u64 = 2_000_000;

/// Repeat Satoh and Itoh's experiment on the real provider and circulator logic
///
/// Each strategy is run at each frequency of visits, on a skewed workload and on a random one. In
/// the JSON, `rows` is the first and `random_rows` the second. `exposure` is how many other providers
/// would take a value without asking, just after it is spent; `uncollected` is how many spends the
/// circulator has not yet heard of; `entries` is how many chains visits carry, per request.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera circulator simulate
  tessera circulator simulate --json --plot connections.svg
  tessera circulator simulate --clients 2000 --providers 300 --frequency 0.1")]
pub(crate) struct Simulate {
    /// How many clients there are
    #[arg(long, default_value_t = Experiment::default().clients, value_parser = value_parser!(u16).range(1..))]
    clients: u16,
    /// How many providers there are
    #[arg(long, default_value_t = Experiment::default().providers, value_parser = value_parser!(u16).range(1..))]
    providers: u16,
    /// How many requests each client makes
    #[arg(long, default_value_t = Experiment::default().requests, value_parser = value_parser!(u16).range(1..=1_000))]
    requests: u16,
    /// Visits per client access, such as 0.1 or 10%
    #[arg(long = "frequency", value_name = "F,F", value_delimiter = ',', value_parser = frequency, default_values_t = FREQUENCIES)]
    frequencies: Vec<f64>,
    /// Decides the order of requests
    #[arg(long, default_value_t = Experiment::default().seed)]
    seed: u64,
    /// Also draw the results, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    json: Json,
}

impl Simulate {
    pub(super) fn run(mut self) -> Result {
        let experiment = Experiment {
            clients: self.clients,
            providers: self.providers,
            requests: self.requests,
            seed: self.seed,
        };
        if u64::from(self.clients) * (u64::from(self.providers) + u64::from(self.requests))
            > MOST_RECORDS
        {
            return Err(Failure::usage(format!(
                "clients × (providers + requests) is at most {MOST_RECORDS}, to fit in memory"
            )));
        }
        self.frequencies.sort_by(f64::total_cmp);
        self.frequencies.dedup();

        let progress = ProgressBar::new((2 * Strategy::ALL.len() * self.frequencies.len()) as u64);
        let [skewed, random] = [Workload::Skewed, Workload::Random].map(|workload| {
            let runs = Strategy::ALL.into_iter().flat_map(|strategy| {
                self.frequencies
                    .iter()
                    .map(move |frequency| (strategy, *frequency))
            });
            runs.map(|(strategy, frequency)| experiment.run(workload, strategy, frequency))
                .inspect(|_| progress.inc(1))
                .collect::<Vec<_>>()
        });
        progress.finish_and_clear();

        if let Some(path) = &self.plot {
            let svg = Plot::of(&skewed, &random).render()?;
            write_file(path, svg.as_bytes(), Readers::Everyone)?;
        }
        if self.json.wanted {
            return console::print_json(
                &json!({ "experiment": experiment, "rows": skewed, "random_rows": random }),
            );
        }
        print_rows("Skewed workload", &skewed, &experiment)?;
        print_rows("\nRandom workload", &random, &experiment)
    }
}

fn print_rows(title: &str, rows: &[Row], experiment: &Experiment) -> Result {
    console::print(title)?;
    let is_the_papers = *experiment
        == Experiment {
            seed: experiment.seed,
            ..Experiment::default()
        };
    let cells = |row: &Row| {
        let published = row
            .strategy
            .published(row.frequency)
            .filter(|_| is_the_papers);
        [
            row.strategy.name().to_owned(),
            format!("{:.1}%", 100.0 * row.frequency),
            format!("{:.3}", row.connections),
            published.map_or_else(|| "-".to_owned(), |mean| format!("{mean:.2}")),
            format!("{:.1}", row.exposure),
            format!("{:.1}", row.uncollected),
            format!("{:.1}", row.entries),
        ]
    };
    table::print(
        [
            "strategy",
            "frequency",
            "connections",
            "paper",
            "exposure",
            "uncollected",
            "entries",
        ],
        1,
        rows.iter().map(cells),
    )
}

fn frequency(text: &str) -> Result<f64, &'static str> {
    let (number, whole) = text
        .trim()
        .strip_suffix('%')
        .map_or((text, 1.0), |percent| (percent, 100.0));
    let frequency = number.trim().parse().ok().map(|number: f64| number / whole);
    frequency
        .filter(|frequency| (0.0..=1.0).contains(frequency))
        .ok_or("give a number from 0 to 1, such as 0.1 or 10%")
}
