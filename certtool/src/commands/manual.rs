//! `certtool completions` and `certtool man`.

use std::path::PathBuf;

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::Cli;
use crate::failure::{Failure, Result};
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
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "certtool", &mut script);
        Ok(Report::content(&script))
    }
}

impl Man {
    pub(super) fn run(self) -> Result<Report> {
        let Some(folder) = self.out else {
            let mut page = Vec::new();
            clap_mangen::Man::new(Cli::command()).render(&mut page)?;
            return Ok(Report::content(&page));
        };
        std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
            .map_err(|error| {
                Failure::usage(format!("cannot write to {}: {error}", folder.display()))
            })?;
        let mut report = Report::default();
        report.done(format_args!(
            "Wrote the manual pages to {}.",
            folder.display()
        ));
        Ok(report)
    }
}
