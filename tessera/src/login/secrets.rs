//! Where a person's passwords, codes and keys come from.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use tessera_authority::{GlobalName, Proofs};
use tessera_cli::{Failure, Result, terminal};
use tessera_keyring::{Bundle, Password, PrivateKey, decode_text};
use toml::{Table, Value};
use zeroize::Zeroizing;

use crate::quorum::arguments::read;

#[derive(Debug, clap::Args)]
pub(crate) struct Secrets {
    /// A TOML file, or - for standard input, with a table for each authority that gives its
    /// `password`, `totp` code or `key` file [default: ask, on a terminal]
    #[arg(long = "secrets", value_name = "FILE")]
    file: Option<PathBuf>,
    /// A private key that is registered at the authorities; if encrypted, set TESSERA_KEY_PASSWORD
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
}

impl Secrets {
    pub(crate) fn gather(&self, name: &GlobalName, authorities: &BTreeSet<&str>) -> Result<Proofs> {
        let mut proofs = Proofs::new();
        if let Some(key) = self.key.as_deref().map(private_key).transpose()? {
            proofs = authorities.iter().fold(proofs, |proofs, authority| {
                proofs.key(authority, key.clone())
            });
        }
        match (&self.file, terminal::require("give --secrets or --key")) {
            (Some(path), _) => from_file(path, name, proofs),
            (None, Ok(())) => ask(name, authorities, proofs),
            (None, Err(_)) if self.key.is_some() || authorities.is_empty() => Ok(proofs),
            (None, Err(failure)) => Err(failure),
        }
    }
}

/// Codes come last, as they soon go stale.
fn ask(name: &GlobalName, authorities: &BTreeSet<&str>, mut proofs: Proofs) -> Result<Proofs> {
    for (check, what) in [("password", "Password"), ("totp", "One-time code")] {
        for authority in authorities {
            let typed = terminal::secret(&format!(
                "{what} of {}@{authority} (Enter if none)",
                name.part(authority).unwrap_or_default()
            ))?;
            if !typed.is_empty() {
                proofs = proofs.other(authority, check, typed.as_bytes());
            }
        }
    }
    Ok(proofs)
}

fn from_file(path: &Path, name: &GlobalName, mut proofs: Proofs) -> Result<Proofs> {
    let wrong = |problem: String| Failure::usage(format!("{}: {problem}", path.display()));
    let text = Zeroizing::new(decode_text(&read(path)?)?);
    // The parser's full message would print the line, and so the password.
    let tables: Table = text.parse().map_err(|error: toml::de::Error| {
        let before = error
            .span()
            .and_then(|span| text.get(..span.start))
            .unwrap_or_default();
        wrong(format!(
            "line {}: {}",
            before.matches('\n').count() + 1,
            error.message()
        ))
    })?;
    for (authority, table) in tables {
        let (Value::Table(table), Some(_)) = (table, name.part(&authority)) else {
            return Err(wrong(format!(
                "{authority:?} must be a table named after one of the authorities in {name}"
            )));
        };
        for (check, value) in table {
            proofs = match (check.as_str(), value) {
                ("key", Value::String(file)) => proofs.key(
                    &authority,
                    private_key(&path.with_file_name("").join(file))?,
                ),
                ("totp", Value::Integer(code)) => proofs.code(&authority, &format!("{code:06}")),
                (_, Value::String(proof)) => {
                    proofs.other(&authority, &check, Zeroizing::new(proof).as_bytes())
                }
                _ => {
                    return Err(wrong(format!(
                        "{check:?} of {authority} must be text in quotes"
                    )));
                }
            };
        }
    }
    Ok(proofs)
}

fn private_key(path: &Path) -> Result<PrivateKey> {
    let bundle = Bundle::read(path, Password::from_env("TESSERA_KEY_PASSWORD").as_ref())?;
    bundle.private_key().cloned().map_err(Failure::usage)
}
