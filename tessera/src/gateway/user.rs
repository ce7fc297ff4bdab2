//! `tessera gateway user`.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::PathBuf;

use serde_json::json;
use tessera_cli::{Failure, Json, Result, console, named, terminal};
use tessera_gateway::{Config, Users};

/// Manage the users of the gateway's login form
#[derive(Debug, clap::Subcommand)]
#[command(after_help = "\
Examples:
  tessera gateway user set alice --attr email=alice@example.com
  tessera gateway user remove alice
  tessera gateway user unlock alice")]
pub(super) enum Command {
    /// Add a user to the user file, or change a password and end that user's sessions
    #[command(after_help = "\
Examples:
  tessera gateway user set alice --attr email=alice@example.com
  tessera gateway user set alice --password-file -")]
    Set {
        /// The name typed at the form
        name: String,
        /// An attribute for applications; repeat a name for several values
        #[arg(long = "attr", value_name = "K=V", value_parser = named::<String>)]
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
        #[command(flatten)]
        json: Json,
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
        #[command(flatten)]
        json: Json,
    },
}

impl Command {
    pub(super) fn run(self, config: &Config) -> Result {
        let users = Users::of(config);
        match self {
            Command::Set {
                name,
                attributes,
                password_file,
            } => {
                let mut values = BTreeMap::<_, Vec<_>>::new();
                for (attribute, value) in attributes {
                    values.entry(attribute).or_default().push(value);
                }
                let password = match password_file {
                    Some(path) => console::read_password(&path)?,
                    None => terminal::new_secret("Password")
                        .map_err(|it| format!("{it}; or use --password-file"))?,
                };
                users.set(&name, &password, &values)?;
                console::print(format_args!("Saved {name}"))
            }
            Command::Remove { name } => {
                users.remove(&name)?;
                console::print(format_args!("Removed {name}"))
            }
            Command::SignOut { name, json } => {
                let ended = users.sign_out(&name)?;
                let text = format!("Sessions ended: {ended}");
                let nothing = format!("{name:?} has no session from the form; check the name");
                report(
                    json,
                    &json!({ "ended": ended }),
                    (ended > 0).then_some(text).ok_or(nothing),
                )
            }
            Command::Unlock {
                name,
                address,
                json,
            } => {
                let mut unlocked = Vec::new();
                if let Some(name) = name
                    && users.unlock(&name)?
                {
                    unlocked.push(name);
                }
                if let Some(address) = address
                    && users.unlock_address(address)?
                {
                    unlocked.push(address.to_string());
                }
                let text = match unlocked.is_empty() {
                    true => Err("no wrong password is counted there; a user may be kept out by name or by --address".into()),
                    false => Ok(format!("Unlocked {}", unlocked.join(" and "))),
                };
                report(json, &json!({ "unlocked": unlocked }), text)
            }
        }
    }
}

/// A command that did nothing fails, and its JSON says so too.
fn report(json: Json, value: &serde_json::Value, text: Result<String, String>) -> Result {
    if json.wanted || text.is_ok() {
        json.print(value, text.as_deref().unwrap_or_default())?;
    }
    text.map(drop).map_err(Failure::refused)
}
