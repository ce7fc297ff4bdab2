//! `tessera backchannel outbox`.

use std::process::ExitCode;

use backchannel::{Client, Courier, Outbox, Queued};
use jiff::Timestamp;
use serde_json::json;
use tessera_keyring::Directory;

use super::{Site, store_of};
use crate::failure::Failure;
use crate::{console, service, shutdown};

/// See to the messages that wait for delivery
#[derive(Debug, clap::Subcommand)]
#[command(after_help = "\
Examples:
  tessera backchannel outbox list --dir bank
  tessera backchannel outbox retry --all --dir bank --to planner")]
pub(super) enum Action {
    /// List waiting messages, stuck ones first
    #[command(after_help = "\
Examples:
  tessera backchannel outbox list --dir bank
  tessera backchannel outbox list --dir bank --to planner --json")]
    List {
        #[command(flatten)]
        choice: Choice,
        /// The most messages to list
        #[arg(long, value_name = "N", default_value_t = 100)]
        limit: u32,
    },
    /// Make messages due now, stuck ones too
    #[command(after_help = "\
Examples:
  tessera backchannel outbox retry close-81 --dir bank
  tessera backchannel outbox retry --all --dir bank --to planner")]
    Retry {
        /// The message's id
        #[arg(required_unless_present = "all", conflicts_with = "all")]
        id: Option<String>,
        /// Every waiting message
        #[arg(long)]
        all: bool,
        #[command(flatten)]
        choice: Choice,
    },
    /// Give up one message for good
    #[command(after_help = "\
Examples:
  tessera backchannel outbox discard close-81 --dir bank --to planner")]
    Discard {
        /// The message's id
        #[arg(requires = "to")]
        id: String,
        #[command(flatten)]
        choice: Choice,
    },
    /// Deliver messages until stopped, where no `serve` does so
    #[command(after_help = "\
Examples:
  tessera backchannel outbox deliver --dir provider")]
    Deliver {
        #[command(flatten)]
        site: Site,
        #[command(flatten)]
        service: service::Options,
    },
}

#[derive(Debug, clap::Args)]
pub(super) struct Choice {
    #[command(flatten)]
    site: Site,
    /// Only the messages for this partner; give the id of one that has been unpinned
    #[arg(long, value_name = "NAME")]
    to: Option<String>,
    /// Report as JSON
    #[arg(long)]
    json: bool,
}

impl Action {
    pub(super) fn run(self) -> Result<ExitCode, Failure> {
        match self {
            Self::List { choice, limit } => list(&choice, limit)?,
            Self::Retry { id, choice, .. } => {
                let retried =
                    choice
                        .open()?
                        .retry(choice.to.as_deref(), id.as_deref(), Timestamp::now());
                choice.report("retried", id.as_deref(), retried.map_err(Failure::refused)?)?;
            }
            Self::Discard { id, choice } => {
                let found = choice
                    .open()?
                    .discard(choice.to.as_deref().unwrap_or_default(), &id);
                choice.report(
                    "discarded",
                    Some(&id),
                    found.map_err(Failure::refused)?.into(),
                )?;
            }
            Self::Deliver { site, service } => {
                service.start_logging();
                let keyring = site.keyring()?;
                let store = store_of(&keyring)?;
                let attendants = service.attend(&keyring, &store)?;
                let _courier =
                    Courier::start(Client::new(keyring), store).map_err(Failure::usage)?;
                shutdown::wait_after(|| console::print("Delivering the outbox"))?;
                attendants.drain();
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

impl Choice {
    /// A partner that has been unpinned may still have messages waiting.
    fn open(&self) -> Result<Outbox, Failure> {
        let keyring = self.site.keyring()?;
        let outbox = Outbox::new(store_of(&keyring)?);
        if let Some(name) = self.to.as_deref()
            && outbox
                .list(Some(name), 1)
                .map_err(Failure::refused)?
                .is_empty()
        {
            keyring.current().partner(name).map_err(Failure::usage)?;
        }
        Ok(outbox)
    }

    fn report(&self, done: &str, id: Option<&str>, count: u64) -> Result<(), Failure> {
        if let (Some(id), 0) = (id, count) {
            return Err(Failure::refused(format!(
                "no message `{id}` is waiting; see `tessera backchannel outbox list`"
            )));
        }
        if self.json {
            return console::print_json(&json!({done: count}));
        }
        console::print(format_args!(
            "{count} {} {done}",
            if count == 1 { "message" } else { "messages" }
        ))
    }
}

fn list(choice: &Choice, limit: u32) -> Result<(), Failure> {
    let mut waiting = choice
        .open()?
        .list(choice.to.as_deref(), limit.saturating_add(1))
        .map_err(Failure::refused)?;
    let directory = choice.site.keyring()?.current();
    let more = waiting.len() > limit as usize;
    waiting.truncate(limit as usize);
    if choice.json {
        let messages: Vec<_> = waiting.iter().map(|it| as_json(&directory, it)).collect();
        return console::print_json(&json!({"messages": messages, "more": more}));
    }
    for Queued {
        letter,
        attempts,
        last_error,
        due,
        ..
    } in &waiting
    {
        let state = match due {
            None => "STUCK".to_owned(),
            Some(due) if *due <= Timestamp::now() => "due now".to_owned(),
            Some(due) => format!("due {due:.0}"),
        };
        let (id, operation, partner, written) = (
            &letter.id,
            &letter.operation,
            console::printable(directory.name_of(&letter.partner_id)),
            letter.written,
        );
        console::print(format_args!(
            "{id}  {operation} to {partner}  queued {written:.0}  attempts {attempts}  {state}"
        ))?;
        if !last_error.is_empty() {
            console::print(format_args!("    {}", console::printable(last_error)))?;
        }
    }
    if more {
        eprintln!("More are waiting; raise --limit to see them.");
    } else if waiting.is_empty() {
        eprintln!("No message is waiting.");
    }
    Ok(())
}

fn as_json(
    directory: &Directory,
    Queued {
        letter,
        attempts,
        last_error,
        due,
        ..
    }: &Queued,
) -> serde_json::Value {
    json!({
        "id": letter.id,
        "partner": directory.name_of(&letter.partner_id),
        "partner_id": letter.partner_id,
        "operation": letter.operation,
        "queued_at": letter.written,
        "attempts": attempts,
        "stuck": due.is_none(),
        "due_at": due.map(|due| due.max(letter.written)),
        "last_error": Some(last_error).filter(|error| !error.is_empty()),
    })
}
