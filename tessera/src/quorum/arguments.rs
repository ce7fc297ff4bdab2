//! Arguments and descriptions that the threshold commands share.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tessera_authority::{Mandate, Quorum};
use tessera_keyring::{Directory, Endpoint, Fingerprint};
use tessera_store::Store;

use crate::console::{self, printable};
use crate::failure::Failure;
use crate::login::prompt;

const MAX_FILE_BYTES: usize = 4 << 20;

#[derive(Debug, clap::Args)]
pub(crate) struct Site {
    /// Our trust directory
    #[arg(long, env = "TESSERA_DIR", value_name = "DIR")]
    pub(crate) dir: PathBuf,
}

impl Site {
    /// The directory without its private keys, which would need their password.
    pub(crate) fn public(&self) -> Result<Directory, Failure> {
        Directory::load_public(&self.dir).map_err(Failure::usage)
    }

    pub(crate) fn store(&self) -> Result<Store, Failure> {
        Store::open(self.public()?.store_url()).map_err(Failure::usage)
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct Members {
    /// How many of the authorities must agree
    #[arg(long, value_name = "T")]
    pub(crate) threshold: usize,
    /// An authority and the https address at which it takes sign-ins; repeat for each
    #[arg(long = "authority", value_name = "NAME=URL", required = true, value_parser = named::<Endpoint>)]
    authorities: Vec<(String, Endpoint)>,
}

impl Members {
    pub(crate) fn addresses(&self) -> Result<BTreeMap<String, Endpoint>, Failure> {
        let addresses: BTreeMap<_, _> = self.authorities.iter().cloned().collect();
        if addresses.len() < self.authorities.len() {
            return Err(Failure::usage("an authority is listed twice"));
        }
        Ok(addresses)
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct Confirmation {
    /// The fingerprint, as confirmed by phone [default: ask, on a terminal]
    #[arg(long, value_name = "FP")]
    fingerprint: Option<Fingerprint>,
}

impl Confirmation {
    /// Shows what is about to be trusted, and goes on only if its fingerprint is confirmed.
    pub(crate) fn require(
        &self,
        description: &str,
        actual: Fingerprint,
        source: &str,
    ) -> Result<(), Failure> {
        eprintln!("{description}");
        match self.fingerprint {
            Some(confirmed) if confirmed == actual => Ok(()),
            Some(confirmed) => Err(Failure::refused(format!(
                "the file's fingerprint is {actual}, not {confirmed}; nothing was changed. Ask {source} to send it again"
            ))),
            None => {
                prompt::require_terminal(&format!(
                    "get the fingerprint from {source} by phone, and pass it with --fingerprint"
                ))?;
                let question = format!(
                    "  Fingerprint  {}\nDid {source} read you the same by phone? [y/N] ",
                    actual.grouped()
                );
                let agreed = matches!(
                    prompt::line(&question)?.to_lowercase().as_str(),
                    "y" | "yes"
                );
                agreed
                    .then_some(())
                    .ok_or_else(|| Failure::refused("not confirmed; nothing was changed"))
            }
        }
    }
}

/// Reads `NAME=VALUE`.
pub(crate) fn named<T: std::str::FromStr<Err: ToString>>(
    argument: &str,
) -> Result<(String, T), String> {
    let (name, value) = argument
        .split_once('=')
        .filter(|(name, _)| !name.is_empty())
        .ok_or("it needs a name, `=` and a value")?;
    Ok((
        name.to_owned(),
        value.parse().map_err(|error: T::Err| error.to_string())?,
    ))
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>, Failure> {
    let bytes = console::read(path, MAX_FILE_BYTES)?;
    if bytes.len() > MAX_FILE_BYTES {
        return Err(Failure::usage(format!(
            "{} is larger than 4 MiB, so it is not the right file",
            path.display()
        )));
    }
    Ok(bytes)
}

pub(crate) fn describe(quorum: &Quorum) -> String {
    let key = quorum.key();
    let addresses = quorum
        .addresses()
        .iter()
        .map(|(name, url)| format!("\n  {name:<11}  {}", printable(url.as_str())));
    format!(
        "Quorum {}: {}, {} ({}){}",
        quorum.name(),
        key.sub_policy(),
        key.scheme(),
        key.public_key().kind(),
        addresses.collect::<String>()
    )
}

pub(crate) fn as_json(quorum: &Quorum) -> Value {
    json!({
        "name": quorum.name(),
        "threshold": quorum.key().sub_policy().threshold(),
        "authorities": quorum.addresses(),
        "scheme": quorum.key().scheme().to_string(),
        "fingerprint": quorum.key().fingerprint(),
        "certificate_fingerprint": quorum.certificate().fingerprint(),
    })
}

pub(crate) fn describe_mandate(mandate: &Mandate) -> String {
    let mut lines = vec![format!(
        "Quorum {} is to sign the tokens of {}",
        mandate.quorum().name(),
        mandate.issuer()
    )];
    for audience in mandate.audiences() {
        let subject = if audience.pseudonymous {
            "a pseudonym"
        } else {
            "the customer id"
        };
        let release = if audience.release.is_empty() {
            "nothing else".to_owned()
        } else {
            audience.release.join(", ")
        };
        lines.push(format!(
            "  for {}, sent to {}",
            audience.id, audience.recipient
        ));
        lines.push(format!(
            "      lasting {:#}, with {subject} and {release}",
            audience.lifetime
        ));
    }
    lines
        .iter()
        .map(|line| printable(line))
        .collect::<Vec<_>>()
        .join("\n")
}
