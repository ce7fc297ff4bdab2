//! The commands that enrol an authority's users.

use std::path::PathBuf;

use jiff::Timestamp;
use serde_json::json;
use tessera_authority::{Devices, Enrolment, TotpSecret, Users};
use tessera_cli::{Dir, Failure, Json, Result, console, terminal};
use tessera_keyring::Bundle;
use zeroize::Zeroizing;

use crate::quorum::arguments::store_of;

/// Add a user, or add or replace some of a user's identity checks
///
/// To sign in, a user must pass every check that they have. The result says what to tell them.
#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("checks").required(true).multiple(true), after_help = "\
Examples:
  tessera authority enrol alice --dir a1 --password --totp
  tessera authority enrol alice --dir a1 --password-file first-password.txt
  tessera authority enrol batch --dir a1 --key batch.pub.pem")]
pub(crate) struct Enrol {
    /// The user's name at this authority
    user: String,
    #[command(flatten)]
    dir: Dir,
    /// Set a password, from $TESSERA_PASSWORD or else a prompt
    #[arg(long, group = "checks", conflicts_with = "password_file")]
    password: bool,
    /// Set a password from the first line of a file, or - for standard input
    #[arg(long, group = "checks", value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Make a secret for an authenticator app, and print it
    #[arg(long, group = "checks")]
    totp: bool,
    /// Register a public key, or the key of a certificate
    #[arg(long, group = "checks", value_name = "FILE")]
    key: Option<PathBuf>,
    #[command(flatten)]
    json: Json,
}

impl Enrol {
    pub(super) fn run(self) -> Result {
        let directory = self.dir.public()?;
        let unnamed = || {
            Failure::usage(
                "this directory is no authority yet; run `tessera authority join` or `import` first",
            )
        };
        let (authority, user) = (
            directory.authority().name().ok_or_else(unnamed)?,
            &self.user,
        );
        let secret = self.totp.then(TotpSecret::random);
        let mut enrolment = Enrolment::new();
        if let Some(password) = self.new_password()? {
            enrolment = enrolment.password(&password)?;
        }
        if let Some(secret) = &secret {
            enrolment = enrolment.totp(secret);
        }
        if let Some(path) = &self.key {
            let bundle = Bundle::read(path, None)?;
            enrolment = enrolment.key(bundle.public_key()?)?;
        }
        let users = Users::new(store_of(&self.dir)?);
        users.enrol(user, &enrolment)?;
        let checks = users.checks(user)?;
        for missing in directory
            .authority()
            .require()
            .iter()
            .filter(|check| !checks.contains(check))
        {
            eprintln!(
                "warning: {user} cannot sign in without `{missing}`, which [authority] requires"
            );
        }

        let (part, fingerprint) = (
            format!("{user}@{authority}"),
            directory.tls_server_key().certificate().fingerprint(),
        );
        let uri = secret.map(|secret| secret.uri(authority, user));
        if self.json.wanted {
            return console::print_json(
                &json!({ "name": part, "checks": checks, "fingerprint": fingerprint, "totp": uri.as_deref() }),
            );
        }
        eprintln!(
            "Enrolled with {}. Give the user this:",
            checks.join(" and ")
        );
        console::print(format_args!(
            "Part of your name:    {part}\nAt your first login:  --trust {authority}={fingerprint}"
        ))?;
        uri.map_or(Ok(()), |uri| {
            console::print(format_args!("For your TOTP app:    {}", *uri))
        })
    }

    fn new_password(&self) -> Result<Option<Zeroizing<String>>> {
        if let Some(path) = &self.password_file {
            return console::read_password(path).map(Some);
        }
        if !self.password {
            return Ok(None);
        }
        if let Ok(password) = std::env::var("TESSERA_PASSWORD") {
            return Ok(Some(Zeroizing::new(password)));
        }
        terminal::require("use --password-file, or set TESSERA_PASSWORD")?;
        let user = console::printable(&self.user);
        terminal::new_secret(&format!("New password for {user}")).map(Some)
    }
}

/// Remove a user, or one of their checks
///
/// This authority at once stops vouching for a removed user's sign-ins and tokens.
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  tessera authority remove alice --dir a1\n  tessera authority remove alice --dir a1 --check totp"
)]
pub(crate) struct Remove {
    /// The user's name at this authority
    user: String,
    #[command(flatten)]
    dir: Dir,
    /// Remove only this check: password, totp, key, or an application's own
    #[arg(long, value_name = "CHECK")]
    check: Option<String>,
}

impl Remove {
    pub(super) fn run(self) -> Result {
        Ok(Users::new(store_of(&self.dir)?).remove(&self.user, self.check.as_deref())?)
    }
}

/// End a user's lock-out, on every device
///
/// Exits with status 1 if no failure was being held against them.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  tessera authority unlock alice --dir a1")]
pub(crate) struct Unlock {
    /// The user's name at this authority
    user: String,
    #[command(flatten)]
    dir: Dir,
}

impl Unlock {
    pub(super) fn run(self) -> Result {
        let user = console::printable(&self.user);
        if !Users::new(store_of(&self.dir)?).forget_failures(&self.user, Timestamp::now())? {
            return Err(Failure::refused(format!(
                "{user} is not locked out here, and has no recent failures; nothing was changed"
            )));
        }
        eprintln!("{user} can sign in again.");
        Ok(())
    }
}

/// List the users, their checks and any lock-out
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  tessera authority users --dir a1")]
pub(crate) struct List {
    #[command(flatten)]
    dir: Dir,
    #[command(flatten)]
    json: Json,
}

impl List {
    pub(super) fn run(self) -> Result {
        let (users, directory) = (Users::new(store_of(&self.dir)?), self.dir.public()?);
        let mut rows = Vec::new();
        for (user, checks) in users.list()? {
            let until = |devices| {
                users.locked_until(&user, devices, directory.authority(), Timestamp::now())
            };
            let (new, known) = (until(Devices::New)?, until(Devices::Known)?);
            if self.json.wanted {
                let mut row = json!({ "name": user, "checks": checks, "locked_until": new });
                if known.is_some() {
                    row["known_devices_locked_until"] = json!(known);
                }
                rows.push(row);
            } else {
                let locks: String = [(new, "new"), (known, "known")]
                    .into_iter()
                    .filter_map(|(until, which)| {
                        Some(format!("\tlocked until {:.0} on {which} devices", until?))
                    })
                    .collect();
                console::print(format_args!("{user}\t{}{locks}", checks.join(", ")))?;
            }
        }
        if self.json.wanted {
            console::print_json(&json!({ "users": rows }))
        } else {
            Ok(())
        }
    }
}
