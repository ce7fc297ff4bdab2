//! `tessera token issue`.

use std::path::PathBuf;

use jiff::Timestamp;
use serde_json::json;
use sfi_issuer::{Issuer, User};
use tessera_cli::{Failure, Result, console, named};

/// Make a token for a user, and print the form field's value
///
/// The token is real: it signs that user in at the partner until it expires, and the hand-off is
/// recorded, so the partner may pull that user's data.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera token issue --dir bank --to planner --user alice
  tessera token issue --dir bank --to planner --user alice --attr email=alice@bank.example
  tessera token issue --dir bank --to planner --user alice --attr role=saver --attr role=trustee --json")]
pub(crate) struct Command {
    /// The institution's trust directory
    #[arg(long, env = "TESSERA_DIR", value_name = "DIR")]
    dir: PathBuf,
    /// The partner that will receive the token
    #[arg(long, value_name = "NAME")]
    to: String,
    /// The user's internal id
    #[arg(long, value_parser = clap::builder::NonEmptyStringValueParser::new())]
    user: String,
    /// An attribute released to that partner; repeat a name to give it several values
    #[arg(long = "attr", value_name = "NAME=VALUE", value_parser = named::<String>)]
    attributes: Vec<(String, String)>,
    /// Also print the token's id, its subject and where to post it
    #[arg(long)]
    json: bool,
}

pub(super) fn run(command: Command) -> Result {
    let issuer = Issuer::open(&command.dir)?;
    let signed_in =
        User::new(command.user, tessera_token::new_id(), Timestamp::now()).method("unspecified");
    hand_off(
        &issuer,
        &command.to,
        signed_in,
        command.attributes,
        command.json,
    )
}

/// Issues a token for the user with these attributes, and prints it.
pub(crate) fn hand_off(
    issuer: &Issuer,
    to: &str,
    user: User,
    attributes: Vec<(String, String)>,
    json: bool,
) -> Result {
    let user = attributes
        .into_iter()
        .fold(user, |user, (name, value)| user.attribute(name, value));
    let hand_off = match issuer.issue(to, &user) {
        Err(error) if error.is_unavailable() => return Err(Failure::refused(error)),
        issued => issued?,
    };
    if !json {
        return console::print(hand_off.token());
    }
    console::print_json(&json!({
        "id": hand_off.token_id(),
        "subject": hand_off.subject(),
        "url": hand_off.url(),
        "field": hand_off.field(),
        "token": hand_off.token(),
    }))
}
