//! Each decision as one log line and one audit event.

use std::time::Instant;

use jiff::Timestamp;
use tessera_delegation::{Authority, Proof};
use tessera_store::Event;

use crate::Fault;
use crate::message::Header;

/// What the checks have found out about a request so far.
pub(super) struct Record<'a> {
    partner: &'a str,
    header: &'a Header,
    started: Instant,
    /// The kind of audit event.
    pub(super) kind: &'static str,
    pub(super) token_id: Option<String>,
    pub(super) user: String,
    /// The answer is the one that an earlier attempt got.
    pub(super) repeated: bool,
    /// It is a push that arrived after its session had ended.
    pub(super) late: bool,
    /// The names of the reply's fields.
    pub(super) returned: Vec<String>,
    /// It was a poll about no user, which changed nothing and found nothing.
    pub(super) idle: bool,
    /// As much of a pull's proof as is known.
    pub(super) chain: Option<Proof>,
    /// For a subcontractor, that chain on one line. It names the user, and so is not for the log.
    pub(super) delegation: Option<String>,
}

impl<'a> Record<'a> {
    pub(super) fn new(partner: &'a str, header: &'a Header) -> Self {
        Self {
            partner,
            header,
            started: Instant::now(),
            kind: "call",
            token_id: None,
            user: String::new(),
            repeated: false,
            late: false,
            returned: Vec::new(),
            idle: false,
            chain: None,
            delegation: None,
        }
    }

    /// A fault's cause stays out: an application may have written it.
    pub(super) fn event(&self, outcome: &Result<String, Fault>, now: Timestamp) -> Event {
        let header = self.header;
        let event = Event::new(self.kind, now)
            .partner(self.partner)
            .token(self.token_id.as_deref())
            .took(self.started.elapsed())
            .with("operation", &header.operation)
            .with("id", &header.id)
            .with("subject", header.subject.as_deref().unwrap_or_default())
            .with("user", &self.user)
            .with("requested", header.fields.join(","))
            .with_names("fields", &self.returned)
            .with("late", if self.late { "true" } else { "" })
            .with("repeated", if self.repeated { "true" } else { "" })
            .with("delegation", self.delegation.as_deref().unwrap_or_default());
        match outcome {
            Ok(_) => event,
            Err(fault) => event.refused(fault.code().as_str()),
        }
    }

    pub(super) fn log(&self, fault: Option<&Fault>, authority: &Authority) {
        let (partner, token_id, header) = (self.partner, &self.token_id, self.header);
        let (operation, id, fields) = (&header.operation, &header.id, &header.fields);
        let fields = (!fields.is_empty()).then(|| tracing::field::debug(fields));
        let (repeated, late) = (self.repeated.then_some(true), self.late.then_some(true));
        let summary = |proof: &Proof| proof.summary_for_log(authority.current().names());
        let chain = || self.chain.as_ref().map(summary);
        match fault.map(|fault| (fault.code().as_str(), fault.cause())) {
            None => tracing::info!(
                partner,
                operation,
                id,
                token_id,
                fields,
                repeated,
                late,
                chain = chain(),
                "served"
            ),
            Some((fault, cause)) => tracing::warn!(
                partner,
                operation,
                id,
                token_id,
                fields,
                repeated,
                fault,
                cause,
                chain = chain(),
                "refused"
            ),
        }
    }
}
