//! The checks that a request passes, in order, before any handler runs.

use std::borrow::Cow;
use std::cell::Cell;
use std::sync::Arc;

use jiff::Timestamp;
use tessera_keyring::settings::OperationUser;
use tessera_keyring::{Directory, Partner};
use tessera_store::{Handoff, Handoffs};
use tessera_xml::{Document, Quoted};

use super::decision::{Answered, Decision, Refusal};
use super::once::Push;
use super::proof::Speaker;
use super::record::Findings;
use super::routes::{Route, contain};
use super::{Node, Request, built_in, reply};
use crate::envelope::{self, Envelope};
use crate::message::Header;
use crate::operation::RESERVED;
use crate::{Fault, FaultCode};

/// One request from a pinned partner, or from its subcontractor.
pub(super) struct Call<'a> {
    pub(super) node: &'a Node,
    pub(super) directory: &'a Directory,
    pub(super) partner: &'a Partner,
    pub(super) envelope: &'a Envelope<'a>,
    pub(super) now: Timestamp,
    pub(super) found: Findings,
}

/// Decides on a request.
pub(super) fn decide(
    node: &Node,
    directory: &Directory,
    partner: &Partner,
    speaker: Speaker<'_>,
    bytes: &[u8],
) -> Decision {
    let (found, now) = (Findings::new(), node.clock.now());
    let decide = || {
        let document = Document::parse(bytes)?;
        let envelope = &Envelope::read(&document)?;
        let mut call = Call {
            node,
            directory,
            partner,
            envelope,
            now,
            found,
        };
        let outcome = match speaker {
            Speaker::Channel(_) if envelope.header.operation.starts_with(RESERVED) => {
                built_in::serve(&mut call)
            }
            speaker => call.serve(speaker),
        };
        Ok(call.record(outcome))
    };
    decide().unwrap_or_else(|error: tessera_xml::Error| {
        let answered = Answered {
            outcome: Err(refuse_unread(partner.name(), Fault::malformed(error))),
            authentication_info: None,
        };
        Decision::new(answered, None)
    })
}

/// Logs the refusal of a request whose envelope was never read.
pub(super) fn refuse_unread(partner: &str, fault: Fault) -> Refusal {
    tracing::warn!(
        partner,
        fault = fault.code().as_str(),
        cause = fault.cause(),
        "refused"
    );
    (None, fault)
}

impl<'a> Call<'a> {
    fn serve(&mut self, speaker: Speaker<'_>) -> Result<String, Fault> {
        let Self {
            node,
            directory,
            partner,
            envelope,
            now,
            ..
        } = *self;
        let Envelope { header, time, body } = envelope;

        // 1. The operation is granted.
        self.require_same_user(&speaker)?;
        let route = self.granted_route(&speaker)?;
        self.found.kind = if route.is_push() { "push" } else { "pull" };

        // 2. The body is valid.
        let element = route
            .operation
            .check_request(*body)
            .map_err(|it| Fault::new(FaultCode::InvalidBody, it))?;
        let body = &element.to_xml()?;
        check_shape(&route, header)?;

        // A push that has been answered gets that answer again, even if its session has ended.
        let push = route.is_push().then(|| Push::new(self, body)).transpose()?;
        if let Some(earlier) = push
            .as_ref()
            .map(Push::earlier_answer)
            .transpose()?
            .flatten()
        {
            self.found.repeated = true;
            return earlier;
        }

        // 3. The subject has a live hand-off session with this partner, or had when it wrote a push.
        let session = (route.user == OperationUser::HandOff)
            .then(|| match self.live_session() {
                Err(fault) if fault.code() == FaultCode::NoSession && route.is_push() => {
                    self.past_session()
                }
                live => live,
            })
            .transpose();
        let session = session.map_err(|fault| self.shortfall(&speaker).unwrap_or(fault))?;
        let user = session.as_ref().map(|session| session.user.as_str());
        let token_id = session.as_ref().map(|session| session.token_id.as_str());

        // 4. The fields are released, and the application's rules agree.
        let fields = &*if route.has_fields() {
            self.requested_fields(&speaker)
        } else {
            Cow::default()
        };
        match session.as_ref().filter(|_| route.has_fields()) {
            Some(session) => self.prove(speaker, session, fields)?,
            None => self.check_released(fields)?,
        }
        let delegation = self.found.delegation.as_deref();
        let partner_label = &node.store.partner_label(partner.id())?;
        let request = Request {
            directory,
            partner,
            header,
            time: *time,
            fields,
            element,
            body,
            token_id,
            delegation,
            partner_label,
            in_doubt: false,
            late: self.found.late,
        };
        if !contain("a rule", || {
            node.rules.iter().all(|allows| allows(&request, user))
        })? {
            return Err(Fault::denied());
        }

        // 5. The partner and the session are within their rates.
        node.rates
            .charge(&node.store, partner, session.as_ref(), now)?;

        let whom = match route.user {
            OperationUser::HandOff => user,
            OperationUser::Subject => header.subject.as_deref(),
            OperationUser::None => None,
        };
        let (idle, returned) = (Cell::new(false), Cell::default());
        let carry_out = |in_doubt| {
            let request = Request {
                in_doubt,
                ..request
            };
            let outcome = route.run(&request, whom.unwrap_or_default());
            if request.late {
                return reply::bare(outcome, &request, now);
            }
            let reply = outcome?;
            idle.set(reply.idle);
            let (envelope, fields) =
                reply::envelope(&route, &request, &reply, now).map_err(Fault::invalid_reply)?;
            returned.set(fields);
            Ok(envelope)
        };
        let outcome = match push {
            Some(push) => push.once(carry_out),
            None => carry_out(false),
        };
        self.found.idle = idle.get() && !route.is_push() && route.user == OperationUser::None;
        self.found.returned = returned.take();
        outcome
    }

    /// An operation that does not exist looks the same from outside as one that is not granted.
    fn granted_route(&self, speaker: &Speaker<'_>) -> Result<Arc<Route>, Fault> {
        let name = &self.envelope.header.operation;
        if !self.partner.backchannel().operations.contains(name) {
            let partner = self.partner.name();
            let remedy =
                format!("`operations` under [partners.{partner}.backchannel] does not list it");
            return Err(self.not_granted().because(remedy));
        }
        let route = self.node.routes.find(name, self.directory);
        let route = route.ok_or_else(|| {
            self.not_granted()
                .because("it is granted, but this server has no such operation")
        })?;
        if matches!(speaker, Speaker::Subcontractor(..))
            && (route.is_push() || route.user != OperationUser::HandOff)
        {
            return Err(self
                .not_granted()
                .because("a subcontractor can only pull about a user"));
        }
        Ok(route)
    }

    pub(super) fn not_granted(&self) -> Fault {
        let name = &self.envelope.header.operation;
        Fault::new(
            FaultCode::NotGranted,
            format_args!("the operation `{name}` is not granted to you"),
        )
    }

    /// The one fault covers an unknown subject, another partner's and an ended session, and all
    /// three take the same path to it.
    pub(super) fn live_session(&mut self) -> Result<Handoff, Fault> {
        let Header {
            subject, session, ..
        } = &self.envelope.header;
        let subject = subject.as_deref().unwrap_or_default();
        let live = self.node.store.live_handoffs(
            self.partner.id(),
            subject,
            session.as_deref(),
            self.now,
        )?;
        self.first_trusted(live)
    }

    /// The session during which a push was written, if it is still on record.
    fn past_session(&mut self) -> Result<Handoff, Fault> {
        let Envelope { header, time, .. } = self.envelope;
        let which = Handoffs::OfSubject {
            partner_id: self.partner.id(),
            subject: header.subject.as_deref().unwrap_or_default(),
            reference: header.session.as_deref(),
        };
        let store = &self.node.store;
        let past = store.past_handoffs(which, *time, self.partner.skew(), self.now)?;
        let session = self.first_trusted(past)?;
        self.found.late = true;
        Ok(session)
    }

    fn first_trusted(&mut self, sessions: Vec<Handoff>) -> Result<Handoff, Fault> {
        let revoked = |it: &Handoff| {
            it.signer
                .parse()
                .is_ok_and(|signer| self.directory.is_revoked(&signer))
        };
        let session = sessions
            .into_iter()
            .find(|handoff| !revoked(handoff))
            .ok_or_else(no_session)?;
        self.found.token_id = Some(session.token_id.clone());
        self.found.user = Some(session.user.clone());
        Ok(session)
    }

    pub(super) fn check_released(&self, fields: &[String]) -> Result<(), Fault> {
        match fields
            .iter()
            .find(|field| !self.partner.release().contains(field))
        {
            Some(field) => {
                let detail = format_args!("the field {} is not released to you", Quoted(field));
                Err(Fault::new(FaultCode::FieldNotReleased, detail))
            }
            None => Ok(()),
        }
    }

    pub(super) fn reply(&self, body: Option<&str>) -> Result<String, Fault> {
        Ok(envelope::write_reply(
            &self.envelope.header.id,
            self.now,
            body,
        )?)
    }
}

pub(super) fn no_session() -> Fault {
    Fault::new(
        FaultCode::NoSession,
        "the subject has no live session with you",
    )
}

/// A caller must not believe that a user or a field had an effect where it has none.
fn check_shape(route: &Route, header: &Header) -> Result<(), Fault> {
    let problem = match (route.user, &header.subject) {
        (OperationUser::None, Some(_)) => "this operation takes no `User`",
        (OperationUser::Subject, None) => "this operation needs a `User`",
        _ if !header.fields.is_empty() && !route.has_fields() => "this operation takes no `Field`",
        _ => return Ok(()),
    };
    Err(Fault::malformed(problem))
}
