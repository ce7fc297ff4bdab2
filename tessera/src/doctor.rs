//! `tessera doctor`.

use std::path::PathBuf;
use std::process::ExitCode;

use jiff::Timestamp;
use tessera_keyring::Certificate;
use tessera_probe::{Diagnosis, Health};

use crate::console::{self, printable};
use crate::failure::Failure;

/// Check a trust directory, its store and each partner, with a remedy for each finding
///
/// It contacts each partner's web site and back channel, and sends no token. Warnings leave the
/// exit status at 0.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera doctor --dir bank
  tessera doctor --dir bank --json")]
pub(crate) struct Command {
    /// The trust directory
    #[arg(long, env = "TESSERA_DIR", value_name = "DIR")]
    dir: PathBuf,
    /// A root certificate for partners' web sites, beside the system's
    #[arg(long, value_name = "FILE")]
    site_root: Vec<PathBuf>,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(command: Command) -> Result<ExitCode, Failure> {
    let roots: Vec<_> = command
        .site_root
        .iter()
        .map(Certificate::read)
        .collect::<Result<_, _>>()
        .map_err(Failure::usage)?;
    let findings = tessera_probe::diagnose(&command.dir, &roots, Timestamp::now());
    let healthy = findings
        .iter()
        .all(|finding| finding.health != Health::Failure);
    if command.json {
        console::print_json(&serde_json::json!({"healthy": healthy, "findings": findings}))?;
    } else {
        findings.iter().try_for_each(print)?;
    }
    Ok(if healthy {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

fn print(finding: &Diagnosis) -> Result<(), Failure> {
    let health = match finding.health {
        Health::Ok => "ok",
        Health::Warning => "WARNING",
        _ => "FAILURE",
    };
    let whose = finding.partner.as_deref().unwrap_or("ours");
    console::print(format_args!(
        "{health:<8} {whose:<12} {:<14} {}",
        finding.check,
        printable(&finding.detail)
    ))?;
    finding.remedy.iter().try_for_each(|remedy| {
        console::print(format_args!("{:37}remedy: {}", "", printable(remedy)))
    })
}
