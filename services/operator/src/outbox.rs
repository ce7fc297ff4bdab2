//! The messages that wait for delivery.

use backchannel::Outbox;
use jiff::Timestamp;
use serde::Serialize;
use tessera_node::Node;

use crate::{Failure, Result};

/// A waiting message, without its body.
#[derive(Debug, Serialize)]
pub struct Waiting {
    /// The message's id.
    pub id: String,
    /// The recipient's name, or its id if it has been unpinned.
    pub partner: String,
    /// The recipient's id.
    pub partner_id: String,
    /// The operation to call.
    pub operation: String,
    /// When it was written.
    pub queued_at: Timestamp,
    /// How many deliveries have been started.
    pub attempts: u32,
    /// Whether it waits for an operator.
    pub stuck: bool,
    /// When it is next tried, unless it is stuck.
    pub due_at: Option<Timestamp>,
    /// Why the last attempt failed.
    pub last_error: Option<String>,
}

/// The node's outbox. `partner` must be pinned, or else still have messages waiting.
pub fn open(node: &Node, partner: Option<&str>) -> Result<Outbox> {
    let outbox = Outbox::new(node.store().clone());
    if let Some(name) = partner
        && outbox
            .list(partner, 1)
            .map_err(Failure::refused)?
            .is_empty()
    {
        node.directory().partner(name)?;
    }
    Ok(outbox)
}

/// At most `most` messages, stuck ones first.
pub fn list(node: &Node, partner: Option<&str>, most: u32) -> Result<Vec<Waiting>> {
    let (directory, queued) = (node.directory(), open(node, partner)?.list(partner, most));
    let waiting = queued
        .map_err(Failure::refused)?
        .into_iter()
        .map(|it| Waiting {
            id: it.letter.id,
            partner: directory.name_of(&it.letter.partner_id).to_owned(),
            partner_id: it.letter.partner_id,
            operation: it.letter.operation,
            queued_at: it.letter.written,
            attempts: it.attempts,
            stuck: it.due.is_none(),
            due_at: it.due.map(|due| due.max(it.letter.written)),
            last_error: Some(it.last_error).filter(|error| !error.is_empty()),
        });
    Ok(waiting.collect())
}
