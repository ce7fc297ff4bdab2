//! Each decision as one log line and one audit event, which is stored before the answer leaves.

use std::sync::Arc;
use std::time::Instant;

use tessera_delegation::{Authorized, Trust};
use tessera_store::Event;

use super::checks::Call;
use super::decision::{Answered, Decision, Record};
use crate::Fault;
use crate::message::Header;

/// What the checks have found out about a request so far.
pub(super) struct Findings {
    started: Instant,
    /// The kind of audit event.
    pub(super) kind: &'static str,
    pub(super) token_id: Option<String>,
    pub(super) user: Option<String>,
    /// The answer is the one that an earlier attempt got.
    pub(super) repeated: bool,
    /// It is a push that arrived after its session had ended.
    pub(super) late: bool,
    /// The names of the reply's fields.
    pub(super) returned: Vec<String>,
    /// It was a poll about no user, which changed nothing and found nothing.
    pub(super) idle: bool,
    /// The proof that allowed a pull.
    pub(super) proof: Option<(Authorized, Arc<Trust>)>,
    /// For a subcontractor, every link that is known, on one line.
    pub(super) delegation: Option<String>,
    /// The MAC key for a subcontractor's next requests.
    pub(super) authentication_info: Option<String>,
}

impl Findings {
    pub(super) fn new() -> Self {
        Self {
            started: Instant::now(),
            kind: "call",
            token_id: None,
            user: None,
            repeated: false,
            late: false,
            returned: Vec::new(),
            idle: false,
            proof: None,
            delegation: None,
            authentication_info: None,
        }
    }
}

impl Call<'_> {
    pub(super) fn record(mut self, outcome: Result<String, Fault>) -> Decision {
        let id = &self.envelope.header.id;
        let record = self.note(outcome.as_ref().err()).map(|event| Record {
            event,
            partner: self.partner.name().to_owned(),
            operation: self.envelope.header.operation.clone(),
            id: id.clone(),
            token_id: self.found.token_id,
        });
        let answered = Answered {
            outcome: outcome.map_err(|fault| (Some(id.clone()), fault)),
            authentication_info: self.found.authentication_info,
        };
        Decision::new(answered, record)
    }

    /// Logs the decision, and gives its event unless it stays out of the trail.
    fn note(&mut self, fault: Option<&Fault>) -> Option<Event> {
        if self.found.idle && fault.is_none() {
            let operation = &self.envelope.header.operation;
            tracing::debug!(partner = self.partner.name(), operation, "idle");
            return None;
        }
        // A decision that never reached a live session is still filed under the token it names.
        let Header {
            subject, session, ..
        } = &self.envelope.header;
        if let (None, Some(subject)) = (&self.found.token_id, subject) {
            let latest =
                self.node
                    .store
                    .latest_token_id(self.partner.id(), subject, session.as_deref());
            self.found.token_id = latest.ok().flatten();
        }
        self.log(fault);
        let (rates, store) = (&self.node.rates, &self.node.store);
        let is_rationed = fault.is_some() && self.found.delegation.is_some();
        (!is_rationed || rates.admits_refusal(store, self.partner, self.now))
            .then(|| self.event(fault))
    }

    /// A fault's cause stays out: an application may have written it.
    fn event(&self, fault: Option<&Fault>) -> Event {
        let (
            Header {
                id,
                operation,
                subject,
                fields,
                ..
            },
            found,
        ) = (&self.envelope.header, &self.found);
        let event = Event::new(found.kind, self.now)
            .partner(self.partner.name())
            .token(found.token_id.as_deref())
            .took(found.started.elapsed())
            .with("operation", operation)
            .with("id", id)
            .with("subject", subject.as_deref().unwrap_or_default())
            .with("user", found.user.as_deref().unwrap_or_default())
            .with("requested", fields.join(","))
            .with_names("fields", &found.returned)
            .with("late", if found.late { "true" } else { "" })
            .with("repeated", if found.repeated { "true" } else { "" })
            .with(
                "delegation",
                found.delegation.as_deref().unwrap_or_default(),
            );
        fault
            .into_iter()
            .fold(event, |event, fault| event.refused(fault.code().as_str()))
    }

    fn log(&self, fault: Option<&Fault>) {
        let (
            Header {
                id,
                operation,
                fields,
                ..
            },
            found,
        ) = (&self.envelope.header, &self.found);
        let (partner, token_id) = (self.partner.name(), found.token_id.as_deref());
        let fields = (!fields.is_empty()).then(|| tracing::field::debug(fields));
        let repeated = found.repeated.then_some(true);
        let summary =
            |(proof, trust): &(Authorized, Arc<Trust>)| proof.proof().summary(trust.names());
        let chain = || {
            found
                .delegation
                .clone()
                .or_else(|| found.proof.as_ref().map(summary))
        };
        match fault {
            None => tracing::info!(
                partner,
                operation,
                id,
                token_id,
                fields,
                repeated,
                late = found.late.then_some(true),
                chain = chain(),
                "served"
            ),
            Some(fault) => {
                let (cause, fault) = (fault.cause(), fault.code().as_str());
                tracing::warn!(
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
                );
            }
        }
    }
}
