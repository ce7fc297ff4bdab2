//! `tessera audit`.

use std::path::PathBuf;
use std::process::ExitCode;

use jiff::Timestamp;
use serde_json::{Value, json};
use tessera_audit::{Checkpoint, Error, Export, Fault, Trail, record_pins};
use tessera_keyring::{Certificate, Directory};
use tessera_store::Store;

use crate::console::{self, printable};
use crate::failure::Failure;
use crate::moment;

/// Verify, read and archive the audit trail
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera audit checkpoint --dir bank > /mnt/worm/today.json
  tessera audit verify --dir bank --checkpoint /mnt/worm/today.json
  tessera audit trace _4f0c9a --dir bank")]
pub(crate) struct Command {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Find any record that has been edited, removed or reordered
    #[command(after_help = "\
Examples:
  tessera audit verify --dir bank
  tessera audit verify --dir bank --checkpoint yesterday.json --archive 2025.jsonl --json")]
    Verify {
        #[command(flatten)]
        source: Source,
        /// Print the outcome as JSON
        #[arg(long)]
        json: bool,
    },
    /// Verify the trail, sign its end, and print that checkpoint to be kept elsewhere
    #[command(
        after_help = "Examples:\n  tessera audit checkpoint --dir bank > /mnt/worm/today.json"
    )]
    Checkpoint {
        #[command(flatten)]
        source: Source,
    },
    /// Verify the trail, and tell one sign-on's story
    #[command(after_help = "\
Examples:
  tessera audit trace _4f0c9a --dir bank
  tessera audit trace _4f0c9a --dir bank --merge from-planner.json")]
    Trace {
        /// The token's id, as both sides log it
        token_id: String,
        #[command(flatten)]
        source: Source,
        /// The partner's export of the same sign-on
        #[arg(long, value_name = "FILE")]
        merge: Vec<PathBuf>,
        /// Print the events as JSON
        #[arg(long)]
        json: bool,
    },
    /// Verify the trail, and print one sign-on's records, signed and without internal user ids, for the partner
    #[command(
        after_help = "Examples:\n  tessera audit export _4f0c9a --dir planner > from-planner.json"
    )]
    Export {
        /// The token's id, as both sides log it
        token_id: String,
        #[command(flatten)]
        source: Source,
    },
    /// Move old records from the store to a file, without breaking the chain
    #[command(
        after_help = "Examples:\n  tessera audit archive --dir bank --before 2026-01-01T00:00:00Z --out 2025.jsonl"
    )]
    Archive {
        #[command(flatten)]
        source: Source,
        /// Move the records made before this time
        #[arg(long, value_name = "TIME", value_parser = moment::parse)]
        before: Timestamp,
        /// The new file
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// Print the outcome as JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(Debug, clap::Args)]
struct Source {
    /// The trust directory
    #[arg(long, env = "TESSERA_DIR", value_name = "DIR")]
    dir: PathBuf,
    /// An archive of earlier records
    #[arg(long, value_name = "FILE")]
    archive: Vec<PathBuf>,
    /// A checkpoint that was kept elsewhere, which the trail must reach
    #[arg(long, value_name = "FILE")]
    checkpoint: Vec<PathBuf>,
    /// A former signing certificate of ours whose checkpoints are still to be believed
    #[arg(long, value_name = "FILE")]
    signer: Vec<PathBuf>,
}

pub(crate) fn run(command: Command) -> Result<ExitCode, Failure> {
    match command.action {
        Action::Verify { source, json } => return verify(&source, json),
        Action::Trace {
            token_id,
            source,
            merge,
            json,
        } => trace(&token_id, &source, &merge, json)?,
        Action::Checkpoint { source } => checkpoint(&source)?,
        Action::Export { token_id, source } => {
            let (directory, store) = source.open(Keys::Private)?;
            let export = source.trail(directory, store)?.export(&token_id)?;
            if export.is_empty() {
                return Err(unknown(&token_id));
            }
            console::print(export)?;
        }
        Action::Archive {
            source,
            before,
            out,
            json,
        } => {
            let (directory, store) = source.open(Keys::Private)?;
            match source
                .trail(directory, store)?
                .archive(before, &out, Timestamp::now())?
            {
                moved if json => console::print_json(&json!({"archived": moved}))?,
                0 => console::print("No record is that old; no file was made.")?,
                moved => {
                    console::print(format_args!("Moved {moved} records to {}.", out.display()))?
                }
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn checkpoint(source: &Source) -> Result<(), Failure> {
    let (directory, store) = source.open(Keys::Private)?;
    record_pins(&directory, &store, Timestamp::now()).map_err(Failure::refused)?;
    let trail = source.trail(directory, store)?;
    let signed = match trail.verify() {
        // A new checkpoint is the remedy for a revoked key's, and is then checked from the start.
        Err(Error::Damaged(Fault::UnknownSigner { .. })) => {
            let signed = trail.checkpoint(Timestamp::now())?;
            trail.verify().map(|_| signed)
        }
        verdict => verdict.and_then(|_| trail.checkpoint(Timestamp::now())),
    };
    console::print(signed?)
}

fn verify(source: &Source, json: bool) -> Result<ExitCode, Failure> {
    let (directory, store) = source.open(Keys::Public)?;
    let verified = match source.trail(directory, store)?.verify() {
        Err(Error::Damaged(fault)) if json => {
            console::print_json(&json!({"whole": false, "detail": fault.to_string()}))?;
            return Ok(ExitCode::FAILURE);
        }
        outcome => outcome?,
    };
    let (skipped, last, signed) = (verified.skipped, verified.last, verified.signed_through);
    if json {
        console::print_json(
            &json!({"whole": true, "skipped": skipped, "last": last, "signed_through": signed}),
        )?;
        return Ok(ExitCode::SUCCESS);
    }
    console::print(format_args!(
        "The trail is whole. Records checked: {}; not yet signed: {}.",
        last - skipped,
        last - signed
    ))?;
    if skipped > 0 {
        console::print(format_args!(
            "The first {skipped} are archived; --archive checks them too."
        ))?;
    }
    if source.checkpoint.is_empty() {
        console::print(
            "Only a checkpoint kept elsewhere (--checkpoint) shows that its end has not been cut off.",
        )?;
    }
    Ok(ExitCode::SUCCESS)
}

fn trace(token_id: &str, source: &Source, exports: &[PathBuf], json: bool) -> Result<(), Failure> {
    let (directory, store) = source.open(Keys::Public)?;
    let theirs = exports
        .iter()
        .map(|file| Export::read(file, token_id, &directory))
        .collect::<Result<Vec<_>, _>>()?;
    let ours = source.trail(directory, store)?.trace(token_id)?;
    let sides = [("here".to_owned(), ours.events)].into_iter().chain(theirs);
    let mut story: Vec<_> = sides
        .flat_map(|(side, events)| events.into_iter().map(move |event| (side.clone(), event)))
        .collect();
    if story.is_empty() {
        return Err(unknown(token_id));
    }
    story.sort_by_cached_key(|(_, event)| text(event, "time"));
    if ours.unsigned > 0 {
        eprintln!(
            "note: the last {} of our records here are chained, but no checkpoint covers them yet.",
            ours.unsigned
        );
    }

    if json {
        let events: Vec<_> = story
            .iter()
            .map(|(side, event)| json!({"side": side, "event": event}))
            .collect();
        return console::print_json(
            &json!({"token": token_id, "events": events, "unsigned": ours.unsigned}),
        );
    }
    story.iter().try_for_each(|(side, event)| {
        let shown = ["time", "kind", "outcome", "token"];
        let details = event
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(name, _)| !shown.contains(&name.as_str()));
        let details: Vec<_> = details
            .map(|(name, value)| format!("{name}={value}"))
            .collect();
        let [time, kind, outcome, _] = shown.map(|name| text(event, name));
        console::print(printable(&format!(
            "{time}  {side:<10} {kind:<18} {outcome:<12} {}",
            details.join(" ")
        )))
    })
}

fn text(event: &Value, name: &str) -> String {
    event
        .get(name)
        .and_then(Value::as_str)
        .unwrap_or_default()
        .to_owned()
}

fn unknown(token_id: &str) -> Failure {
    Failure::refused(format!(
        "no record has the token id {token_id:?}; if it is old, add --archive"
    ))
}

/// An auditor who only reads needs no access to the private keys.
enum Keys {
    Public,
    Private,
}

impl Source {
    fn open(&self, keys: Keys) -> Result<(Directory, Store), Failure> {
        let directory = match keys {
            Keys::Public => Directory::load_public(&self.dir),
            Keys::Private => Directory::load(&self.dir),
        };
        let directory = directory.map_err(Failure::usage)?;
        let store = Store::open_existing(directory.store_url()).map_err(Failure::refused)?;
        let store = store.ok_or_else(|| {
            Failure::refused(format!(
                "{} has no store, and so no audit trail",
                self.dir.display()
            ))
        })?;
        Ok((directory, store))
    }

    fn trail(&self, directory: Directory, store: Store) -> Result<Trail, Failure> {
        let mut trail = self
            .archive
            .iter()
            .fold(Trail::new(directory.into(), store), Trail::with_archive);
        for file in &self.checkpoint {
            trail = trail.reaching(Checkpoint::read(file)?);
        }
        for file in &self.signer {
            trail = trail.signed_by(Certificate::read(file).map_err(Failure::usage)?);
        }
        Ok(trail)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::File { .. } => Self::usage(error),
            _ => Self::refused(error),
        }
    }
}
