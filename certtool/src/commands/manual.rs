//! `certtool completions` and `certtool man`.

use std::path::PathBuf;

use clap::{Args, CommandFactory};
use tessera_cli::Result;
use tessera_cli::manual::{self, Shell};

use super::Cli;
use crate::report::Report;

/// Write a shell's completion script
#[derive(Debug, Args)]
#[command(after_help = "Examples:
  certtool completions bash > ~/.local/share/bash-completion/completions/certtool")]
pub(crate) struct Completions {
    /// The shell
    shell: Shell,
}

/// Write the manual pages
#[derive(Debug, Args)]
#[command(after_help = "Examples:
  certtool man --out ~/.local/share/man/man1
  certtool man | man -l -")]
pub(crate) struct Man {
    /// Write a page for every command into this folder, and not the main page to standard output
    #[arg(long, short, value_name = "DIR")]
    out: Option<PathBuf>,
}

impl Completions {
    pub(super) fn run(self) -> Result<Report> {
        Ok(Report::content(&manual::completions(
            self.shell,
            Cli::command(),
        )))
    }
}

impl Man {
    pub(super) fn run(self) -> Result<Report> {
        let Some(folder) = self.out else {
            return Ok(Report::content(&manual::page(Cli::command())?));
        };
        manual::write_pages(Cli::command(), &folder)?;
        let mut report = Report::default();
        report.done(format_args!(
            "Wrote the manual pages to {}.",
            folder.display()
        ));
        Ok(report)
    }
}
