//! The commands. Each `--help` ends with examples.

mod approve;
mod by_hand;
mod contact;
mod create;
mod export;
mod init;
mod inspect;
mod install;
mod legacy_key;
mod manual;
mod pin;
mod pkcs12;
mod revoke;
mod rollover;
mod set;
mod status;
mod unpin;
mod verify;

use clap::{Parser, Subcommand};
use tessera_cli::Result;

use crate::report::Report;

/// Make keys, exchange and pin certificates, and roll them over
///
/// Exit status: 0 success; 1 refused, or a check failed; 2 wrong usage or configuration. A file
/// named `-` is standard input. This is Tessera's certtool; GnuTLS has a command of the same name.
#[derive(Debug, Parser)]
#[command(
    name = "certtool",
    bin_name = "certtool",
    version,
    max_term_width = 100,
    after_help = "Examples:
  certtool init --dir bank --id https://bank.example --url https://bank.example --role bank
  certtool export --dir bank > bank.xml
  certtool pin acme.xml --dir bank --partner acme
  certtool status --dir bank"
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
    /// Report as JSON
    #[arg(long, global = true, help_heading = "Output")]
    pub(crate) json: bool,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    Init(Box<init::Init>),
    Status(status::Status),
    Export(export::Export),
    Sheet(export::Sheet),
    Pin(Box<pin::Pin>),
    Unpin(unpin::Unpin),
    Approve(approve::Approve),
    #[command(subcommand)]
    Contact(contact::Command),
    Set(set::Set),
    Unset(set::Unset),
    #[command(subcommand)]
    Rollover(rollover::Command),
    Revoke(revoke::Revoke),
    Unrevoke(revoke::Unrevoke),
    LegacyKey(legacy_key::LegacyKey),
    Inspect(inspect::Inspect),
    Verify(verify::Verify),
    #[command(subcommand)]
    Key(create::Key),
    SelfSign(create::SelfSign),
    Request(create::Request),
    Install(install::Install),
    #[command(subcommand)]
    Pkcs12(pkcs12::Command),
    Sign(by_hand::Sign),
    VerifySignature(by_hand::VerifySignature),
    Encrypt(by_hand::Encrypt),
    Decrypt(by_hand::Decrypt),
    Completions(manual::Completions),
    Man(manual::Man),
}

impl Command {
    pub(crate) fn run(self) -> Result<Report> {
        match self {
            Self::Init(command) => command.run(),
            Self::Status(command) => command.run(),
            Self::Export(command) => command.run(),
            Self::Sheet(command) => command.run(),
            Self::Pin(command) => command.run(),
            Self::Unpin(command) => command.run(),
            Self::Approve(command) => command.run(),
            Self::Contact(command) => command.run(),
            Self::Set(command) => command.run(),
            Self::Unset(command) => command.run(),
            Self::Rollover(command) => command.run(),
            Self::Revoke(command) => command.run(),
            Self::Unrevoke(command) => command.run(),
            Self::LegacyKey(command) => command.run(),
            Self::Inspect(command) => command.run(),
            Self::Verify(command) => command.run(),
            Self::Key(command) => command.run(),
            Self::SelfSign(command) => command.run(),
            Self::Request(command) => command.run(),
            Self::Install(command) => command.run(),
            Self::Pkcs12(command) => command.run(),
            Self::Sign(command) => command.run(),
            Self::VerifySignature(command) => command.run(),
            Self::Encrypt(command) => command.run(),
            Self::Decrypt(command) => command.run(),
            Self::Completions(command) => command.run(),
            Self::Man(command) => command.run(),
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    fn check_examples(command: &clap::Command) {
        let help = command
            .get_after_help()
            .unwrap_or_else(|| panic!("`{command}` has no examples"))
            .to_string()
            .replace("\\\n", " ");
        let examples: Vec<_> = help
            .lines()
            .filter_map(|line| Some(line.split_once("certtool ")?.1))
            .collect();
        assert!(
            help.starts_with("Examples:\n") && !examples.is_empty(),
            "{command}"
        );
        for example in examples {
            let words = example
                .split('"')
                .enumerate()
                .flat_map(|(index, part)| match index % 2 {
                    0 => part.split_whitespace().collect(),
                    _ => vec![part],
                });
            let words = words.take_while(|word| ![">", "|", "||", "#"].contains(word));
            Cli::try_parse_from(["certtool"].into_iter().chain(words))
                .unwrap_or_else(|error| panic!("{example}\n{error}"));
        }
        command.get_subcommands().for_each(check_examples);
    }

    #[test]
    fn every_command_has_examples_that_parse() {
        Cli::command().debug_assert();
        check_examples(&Cli::command());
    }
}
