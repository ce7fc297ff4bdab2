//! `tessera completions` and `tessera man`: documentation generated from the argument definitions.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::console;
use crate::failure::Failure;

/// Print a shell completion script
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera completions bash > /etc/bash_completion.d/tessera
  tessera completions fish > ~/.config/fish/completions/tessera.fish")]
pub(crate) struct Completions {
    /// The shell to complete for
    shell: clap_complete::Shell,
}

/// Write a manual page for every command
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera man --out /usr/local/share/man/man1")]
pub(crate) struct Pages {
    /// The folder to write to
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

pub(crate) fn completions(
    command: Completions,
    mut root: clap::Command,
) -> Result<ExitCode, Failure> {
    let mut script = Vec::new();
    clap_complete::generate(command.shell, &mut root, "tessera", &mut script);
    console::print(String::from_utf8_lossy(&script))?;
    Ok(ExitCode::SUCCESS)
}

pub(crate) fn pages(command: Pages, root: clap::Command) -> Result<ExitCode, Failure> {
    std::fs::create_dir_all(&command.out)
        .and_then(|()| clap_mangen::generate_to(root, &command.out))
        .map_err(|error| {
            Failure::usage(format!(
                "cannot write to {}: {error}",
                command.out.display()
            ))
        })?;
    Ok(ExitCode::SUCCESS)
}
