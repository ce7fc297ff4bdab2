//! `tessera grant list`.

use std::path::PathBuf;
use std::sync::Arc;

use serde_json::json;
use tessera_cli::{Dir, Failure, Json, Result, console, table};
use tessera_delegation::Trust;
use tessera_operator::grants;

/// List the grants that this directory has issued, with the ids that `revoke` takes
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera grant list --dir bank
  tessera grant list --dir bank --all --json")]
pub(crate) struct Command {
    #[command(flatten)]
    dir: Dir,
    /// Include the grants that have expired
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    history: History,
    #[command(flatten)]
    json: Json,
}

/// The audit trail knows of the grants of which this copy of the directory has no file.
#[derive(Debug, clap::Args)]
pub(super) struct History {
    /// An archive of the audit trail, to look for grants there too
    #[arg(long, value_name = "FILE")]
    pub(super) archive: Vec<PathBuf>,
}

pub(super) fn run(command: Command) -> Result {
    let trust = Trust::load(Arc::new(command.dir.public()?))?;
    let (mut rows, unread) = grants::list(&trust, &command.history.archive)?;
    rows.retain(|row| command.all || row.state != "expired");
    if command.json.wanted {
        console::print_json(&json!({"grants": rows}))?;
    } else if rows.is_empty() {
        eprintln!("There is no grant to list.");
    } else {
        let cells = rows.into_iter().map(|row| {
            let until = row.until.map_or("no end".into(), |end| end.to_string());
            [
                row.id.to_string(),
                row.state.into(),
                until,
                row.subject,
                row.tag,
            ]
        });
        table::print(["id", "state", "until", "to", "tag"], 5, cells)?;
    }
    unread.map_or(Ok(()), |cause| {
        Err(Failure::refused(format!(
            "this list may lack grants: {cause}"
        )))
    })
}
