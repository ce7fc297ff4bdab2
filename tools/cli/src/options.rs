//! Options that many commands take.

use std::fmt::Display;
use std::path::PathBuf;
use std::str::FromStr;

use serde::Serialize;
use tessera_keyring::{Directory, Editor};

use crate::{Failure, Result, console, terminal};

/// `--dir`, which with `SHORT` is also `-d`.
#[derive(Debug, clap::Args)]
pub struct Dir<const SHORT: bool = false> {
    /// The trust directory
    #[arg(id = "dir", long = "dir", short = SHORT.then_some('d'), env = "TESSERA_DIR", value_name = "DIR")]
    pub path: PathBuf,
}

impl<const SHORT: bool> Dir<SHORT> {
    /// The directory without its private keys, which would need their password.
    pub fn public(&self) -> Result<Directory> {
        Ok(Directory::load_public(&self.path)?)
    }

    /// Makes a change under the directory's lock, or none of it.
    pub fn edit<T>(&self, mut change: impl FnMut(&mut Editor) -> Result<T>) -> Result<T> {
        let (value, unrecorded) = terminal::with_secrets(|secrets| {
            tessera_operator::edit(&self.path, secrets, &mut change)
        })?;
        if let Some(cause) = unrecorded {
            terminal::tell(format_args!(
                "warning: the change is made, but is not in the audit trail yet: {cause}"
            ));
        }
        Ok(value)
    }
}

/// `--json`.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Json {
    /// Print JSON
    #[arg(id = "json", long = "json")]
    pub wanted: bool,
}

impl Json {
    /// Prints a result in the form that is wanted.
    pub fn print(self, value: &impl Serialize, text: impl Display) -> Result {
        match self.wanted {
            true => console::print_json(value),
            false => console::print(text),
        }
    }

    /// Ends with a refusal: as a result in JSON, or else as a message.
    pub fn refuse(self, value: &impl Serialize, message: impl Display) -> Result {
        match self.wanted {
            true => console::print_json(value).and(crate::verdict(false)),
            false => Err(Failure::refused(message)),
        }
    }
}

/// Reads `NAME=VALUE`.
pub fn named<T: FromStr<Err: Display>>(argument: &str) -> Result<(String, T), String> {
    let pair = argument
        .split_once('=')
        .filter(|(name, _)| !name.is_empty());
    let (name, value) = pair.ok_or("write it as NAME=VALUE")?;
    let value = value.parse().map_err(|error: T::Err| error.to_string())?;
    Ok((name.to_owned(), value))
}
