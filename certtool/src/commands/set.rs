//! `certtool set` and `certtool unset`.

use clap::Args;

use crate::failure::{Failure, Result};
use crate::options::Dir;
use crate::report::Report;

/// Change settings in tessera.toml, keeping its comments
///
/// A value is TOML (true, 5, ["a", "b"]), or else plain text. The whole directory is checked
/// first, and several settings given together change together.
#[derive(Debug, Args)]
#[command(after_help = "Examples:
  certtool set --dir bank partners.acme.lifetime 90s
  certtool set --dir bank environment production
  certtool set --dir bank hsm.module /usr/lib/softhsm/libsofthsm2.so hsm.token bank")]
pub(crate) struct Set {
    #[command(flatten)]
    dir: Dir,
    /// A setting's dotted path and its value, once or more
    #[arg(
        required = true,
        value_name = "SETTING VALUE",
        allow_negative_numbers = true
    )]
    words: Vec<String>,
}

/// Remove settings from tessera.toml, so that their defaults apply
#[derive(Debug, Args)]
#[command(after_help = "Examples:
  certtool unset --dir bank partners.acme.lifetime")]
pub(crate) struct Unset {
    #[command(flatten)]
    dir: Dir,
    /// A setting's dotted path
    #[arg(required = true, value_name = "SETTING")]
    settings: Vec<String>,
}

impl Set {
    pub(super) fn run(self) -> Result<Report> {
        let (pairs, []) = self.words.as_chunks::<2>() else {
            return Err(Failure::usage(
                "give each setting and its value as two words, like `partners.acme.lifetime 90s`",
            ));
        };
        self.dir.edit(|editor| {
            Ok(pairs
                .iter()
                .try_for_each(|[setting, value]| editor.set(setting, value))?)
        })?;
        let mut report = Report::default();
        for [setting, _] in pairs {
            report.done(format_args!("Set {setting}."));
            if setting == "id" {
                report.warn("partners know us by our id, so each of them must pin us anew");
            }
        }
        Ok(report)
    }
}

impl Unset {
    pub(super) fn run(self) -> Result<Report> {
        self.dir.edit(|editor| {
            Ok(self
                .settings
                .iter()
                .try_for_each(|setting| editor.unset(setting))?)
        })?;
        let mut report = Report::default();
        self.settings
            .iter()
            .for_each(|setting| report.done(format_args!("Removed {setting}.")));
        Ok(report)
    }
}
