//! What both sides share about logout.

use std::collections::BTreeSet;

use jiff::Timestamp;
use tessera_keyring::Partner;
use tessera_node::Node;
use tessera_store::{Error, Transaction};
use tessera_token::message::LogoutRequest;

use crate::later;

/// A partner's logout request, which is obeyed once. Sent again, it could end sessions opened since.
#[derive(Clone, Copy, Debug)]
pub struct LogoutOrder<'a> {
    /// Who sent it.
    pub partner: &'a Partner,
    /// What it asks.
    pub request: &'a LogoutRequest,
    /// When it would be refused for its age.
    pub expires_at: Timestamp,
}

impl<'a> LogoutOrder<'a> {
    /// What to log, if it has been obeyed before.
    pub fn replay(self, node: &Node) -> Result<Option<String>, Error> {
        let (name, id) = (self.partner.name(), &self.request.id);
        let was_obeyed = node.store().was_used(&self.scope(), id)?;
        Ok(was_obeyed.then(|| format!("{name} sent logout request {id:?} before")))
    }

    /// If it has been obeyed meanwhile, the transaction is in conflict.
    pub fn use_up(self, tx: &mut Transaction<'_>) -> Result<(), Error> {
        let keep_until = later(self.expires_at, self.partner.skew());
        tx.use_once(&self.scope(), &self.request.id, keep_until)
    }

    /// The sessions that it names. `None` stands for all of its subject's.
    pub fn sessions(self) -> Vec<Option<&'a str>> {
        match self.request.sessions.as_slice() {
            [] => vec![None],
            named => named.iter().map(|name| Some(name.as_str())).collect(),
        }
    }

    /// Whether it comes from that partner, and names all of those sessions.
    pub fn covers(self, partner_id: &str, sessions: &BTreeSet<String>) -> bool {
        let named = &self.request.sessions;
        let is_named = |it| named.is_empty() || named.contains(it);
        partner_id == self.partner.id() && sessions.iter().all(is_named)
    }

    fn scope(self) -> String {
        format!("logout:{}", self.partner.id())
    }
}

/// Whether the partner takes logout and extension notices over the back channel.
pub fn hears(partner: &Partner) -> bool {
    partner.runs_tessera() && partner.backchannel_url().is_some()
}
