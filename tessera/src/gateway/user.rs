//! `tessera gateway user`.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use serde_json::json;
use tessera_gateway::{Config, Users};
use zeroize::Zeroizing;

use crate::console;
use crate::failure::Failure;

/// Manage the users of the gateway's login form
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera gateway user set alice --attr email=alice@example.com
  tessera gateway user remove alice
  tessera gateway user unlock alice")]
pub(super) struct Command {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Add a user to the user file, or change a password and end that user's sessions
    #[command(after_help = "\
Examples:
  tessera gateway user set alice --attr email=alice@example.com
  tessera gateway user set alice --password-file -")]
    Set {
        /// The name typed at the form
        name: String,
        /// An attribute for applications; repeat a name for several values
        #[arg(long = "attr", value_name = "K=V", value_parser = attribute)]
        attributes: Vec<(String, String)>,
        /// Read the password from this file's first line [default: ask]
        #[arg(long, value_name = "FILE")]
        password_file: Option<PathBuf>,
    },
    /// Remove a user from the user file, and end their sessions
    #[command(after_help = "Examples:\n  tessera gateway user remove alice")]
    Remove {
        /// The user's name
        name: String,
    },
    /// End the sessions that a user opened at the form, on every node
    #[command(after_help = "Examples:\n  tessera gateway user sign-out alice")]
    SignOut {
        /// The user's name, in any case
        name: String,
        /// Print the result as JSON
        #[arg(long)]
        json: bool,
    },
    /// Forget the wrong passwords counted against a name or an address, on every node
    #[command(after_help = "\
Examples:
  tessera gateway user unlock alice
  tessera gateway user unlock --address 192.0.2.7")]
    Unlock {
        /// The user's name, in any case
        #[arg(required_unless_present = "address")]
        name: Option<String>,
        /// A client's address, as the log gives it
        #[arg(long, value_name = "IP")]
        address: Option<IpAddr>,
        /// Print the result as JSON
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub(super) fn run(self, config: &Config) -> Result<(), Failure> {
        let users = Users::of(config);
        match self.action {
            Action::Set {
                name,
                attributes,
                password_file,
            } => {
                let mut values = BTreeMap::<_, Vec<_>>::new();
                for (attribute, value) in attributes {
                    values.entry(attribute).or_default().push(value);
                }
                let password = password_file.as_deref().map_or_else(ask, read)?;
                users
                    .set(&name, &password, &values)
                    .map_err(Failure::usage)?;
                console::print(format_args!("Saved {name}"))
            }
            Action::Remove { name } => {
                users.remove(&name).map_err(Failure::usage)?;
                console::print(format_args!("Removed {name}"))
            }
            Action::SignOut { name, json } => {
                let ended = users.sign_out(&name).map_err(Failure::usage)?;
                if json {
                    console::print_json(&json!({ "ended": ended }))?;
                }
                match (ended, json) {
                    (0, _) => Err(Failure::refused(format!(
                        "{name:?} has no session from the form; check the name"
                    ))),
                    (_, true) => Ok(()),
                    (_, false) => console::print(format_args!("Sessions ended: {ended}")),
                }
            }
            Action::Unlock {
                name,
                address,
                json,
            } => unlock(&users, name.as_deref(), address, json),
        }
    }
}

fn unlock(
    users: &Users,
    name: Option<&str>,
    address: Option<IpAddr>,
    json: bool,
) -> Result<(), Failure> {
    let mut unlocked = Vec::new();
    if let Some(name) = name
        && users.unlock(name).map_err(Failure::usage)?
    {
        unlocked.push(name.to_owned());
    }
    if let Some(address) = address
        && users.unlock_address(address).map_err(Failure::usage)?
    {
        unlocked.push(address.to_string());
    }
    if json {
        console::print_json(&json!({ "unlocked": unlocked }))?;
    }
    if unlocked.is_empty() {
        return Err(Failure::refused(
            "no wrong password is counted there; a user may be kept out by name or by --address",
        ));
    }
    match json {
        true => Ok(()),
        false => console::print(format_args!("Unlocked {}", unlocked.join(" and "))),
    }
}

fn ask() -> Result<Zeroizing<String>, Failure> {
    let prompt = |words| {
        rpassword::prompt_password(words)
            .map(Zeroizing::new)
            .map_err(|error| {
                Failure::usage(format!(
                    "cannot ask for a password ({error}); use --password-file"
                ))
            })
    };
    let password = prompt("Password: ")?;
    if prompt("Again: ")? != password {
        return Err(Failure::usage("the two passwords differ"));
    }
    Ok(password)
}

fn read(path: &Path) -> Result<Zeroizing<String>, Failure> {
    let bytes = Zeroizing::new(console::read(path, 1 << 16)?);
    let text = Zeroizing::new(tessera_keyring::decode_text(&bytes).map_err(Failure::usage)?);
    Ok(text.lines().next().unwrap_or_default().to_owned().into())
}

fn attribute(argument: &str) -> Result<(String, String), &'static str> {
    let pair = argument
        .split_once('=')
        .filter(|(name, _)| !name.is_empty());
    pair.map(|(name, value)| (name.into(), value.into()))
        .ok_or("write it as NAME=VALUE")
}
