//! `tessera speed`: each operation beside its floor, in one run.

mod bench;
mod delegation;
mod payments;
mod pulls;
mod quorum;
mod tokens;
mod validation;

use std::process::ExitCode;
use std::time::Duration;

use serde_json::json;

use self::bench::{Bench, Row};
use crate::console;
use crate::failure::Failure;

/// Adds its rows to the bench, if any of them is wanted.
type Area = fn(&mut Bench<'_>) -> Result<(), Failure>;

const AREAS: &[Area] = &[
    tokens::rows,
    pulls::rows,
    validation::rows,
    delegation::rows,
    quorum::rows,
    payments::rows,
];

/// Time each operation beside the bare cryptography that it needs
///
/// The floor of a row is the work that no implementation could avoid, done with the same keys and
/// in turns with the operation, so the ratio holds on a busy machine. Times are medians. The keys
/// are made for the run, and no trust directory of yours is read.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  tessera speed
  tessera speed issue verify --seconds 5
  tessera speed --check --json")]
pub(crate) struct Command {
    /// The rows to measure [default: all but `pull-crowd` and the `scaling` rows]
    #[arg(value_name = "ROW")]
    rows: Vec<String>,
    /// How long to measure each row
    #[arg(long, default_value = "1", value_parser = seconds)]
    seconds: Duration,
    /// Exit with status 1 if a row misses its target
    #[arg(long)]
    check: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(command: Command) -> Result<ExitCode, Failure> {
    if cfg!(debug_assertions) {
        eprintln!("warning: this build is not optimised; the targets hold for `--release`");
    }
    let mut bench = Bench::timing(&command.rows, command.seconds);
    AREAS.iter().try_for_each(|area| area(&mut bench))?;
    let rows = bench.finish()?;

    if command.json {
        let rows: Vec<_> = rows.iter().map(as_json).collect();
        console::print_json(&json!({ "rows": rows }))?;
    } else {
        print_table(&rows)?;
    }
    let missed = command.check && !rows.iter().all(Row::is_on_target);
    Ok(ExitCode::from(u8::from(missed)))
}

/// Hands each row's name, operation and floor to a benchmark harness.
pub fn speed_rows<'a>(harness: &'a mut bench::Harness<'a>) -> Result<(), String> {
    let mut bench = Bench::delegating(harness);
    AREAS
        .iter()
        .try_for_each(|area| area(&mut bench))
        .map_err(|failure| failure.to_string())
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds| (0.01..=600.0).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("give a number from 0.01 to 600")
}

fn as_json(row: &Row) -> serde_json::Value {
    let rounded = |value: f64| (value * 1000.0).round() / 1000.0;
    json!({
        "name": row.name,
        "micros": rounded(row.micros),
        "floor_micros": rounded(row.floor_micros),
        "ratio": rounded(row.ratio()),
        "target": row.target,
    })
}

fn print_table(rows: &[Row]) -> Result<(), Failure> {
    let width = rows.iter().map(|row| row.name.len()).max().unwrap_or(0);
    console::print(format_args!(
        "{:width$}  {:>10}  {:>10}  {:>6}  target",
        "row", "µs", "floor µs", "ratio"
    ))?;
    rows.iter().try_for_each(|row| {
        let verdict = if row.is_on_target() { "met" } else { "MISSED" };
        let target = row
            .target
            .map(|target| format!("  ≤ {target:.2} {verdict}"));
        console::print(format_args!(
            "{:width$}  {:>10.1}  {:>10.1}  {:>6.2}{}",
            row.name,
            row.micros,
            row.floor_micros,
            row.ratio(),
            target.unwrap_or_default()
        ))
    })
}
