//! The checks that a request passes, in order, before any handler runs.

use std::sync::Arc;

use jiff::Timestamp;
use tessera_keyring::settings::OperationUser;
use tessera_keyring::{Directory, Partner};
use tessera_store::Handoff;
use tessera_xml::{Document, Quoted};

use super::once::Push;
use super::routes::{Route, contain};
use super::{Node, Request, built_in, reply};
use crate::envelope::{self, Envelope};
use crate::message::Header;
use crate::operation::RESERVED;
use crate::{Fault, FaultCode};

/// One request from a pinned partner.
pub(super) struct Call<'a> {
    pub(super) node: &'a Node,
    pub(super) directory: &'a Directory,
    pub(super) partner: &'a Partner,
    pub(super) envelope: &'a Envelope<'a>,
    pub(super) now: Timestamp,
    /// For the log: the token behind the session, once that is known.
    pub(super) token_id: Option<String>,
    /// For the log: the answer is the one that an earlier attempt got.
    pub(super) repeated: bool,
}

/// A fault, and the id of the request if that could be read.
pub(super) type Refusal = (Option<String>, Fault);

/// Decides on a request, logs the decision, and gives the reply's envelope.
pub(super) fn answer(
    node: &Node,
    directory: &Directory,
    partner: &Partner,
    bytes: &[u8],
) -> Result<String, Refusal> {
    let malformed = |error| refuse_unread(partner.name(), Fault::malformed(error));
    let document = Document::parse(bytes).map_err(malformed)?;
    let envelope = &Envelope::read(&document).map_err(malformed)?;
    let now = node.clock.now();
    let mut call = Call {
        node,
        directory,
        partner,
        envelope,
        now,
        token_id: None,
        repeated: false,
    };
    let outcome = if envelope.header.operation.starts_with(RESERVED) {
        built_in::serve(&mut call)
    } else {
        call.serve()
    };
    call.log(outcome.as_ref().err());
    outcome.map_err(|fault| (Some(envelope.header.id.clone()), fault))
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
    fn serve(&mut self) -> Result<String, Fault> {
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
        let route = self.granted_route()?;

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
            self.repeated = true;
            return earlier;
        }

        // 3. The subject has a live hand-off session with this partner.
        let session = (route.user == OperationUser::HandOff)
            .then(|| self.live_session())
            .transpose()?;
        let user = session.as_ref().map(|session| session.user.as_str());
        let token_id = session.as_ref().map(|session| session.token_id.as_str());

        // 4. The fields are released, and the application's rules agree.
        let fields = self.released_fields(&route)?;
        let request = Request {
            directory,
            partner,
            header,
            time: *time,
            fields,
            element,
            body,
            token_id,
            in_doubt: false,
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
        let carry_out = |in_doubt| {
            let request = Request {
                in_doubt,
                ..request
            };
            let reply = route.run(&request, whom.unwrap_or_default())?;
            reply::envelope(&route, &request, &reply, now).map_err(Fault::invalid_reply)
        };
        match push {
            Some(push) => push.once(carry_out),
            None => carry_out(false),
        }
    }

    /// An operation that does not exist looks the same from outside as one that is not granted.
    fn granted_route(&self) -> Result<Arc<Route>, Fault> {
        let name = &self.envelope.header.operation;
        if !self.partner.backchannel().operations.contains(name) {
            let partner = self.partner.name();
            let remedy =
                format!("`operations` under [partners.{partner}.backchannel] does not list it");
            return Err(self.not_granted().because(remedy));
        }
        let route = self.node.routes.find(name, self.directory);
        route.ok_or_else(|| {
            self.not_granted()
                .because("it is granted, but this server has no such operation")
        })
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
            self.partner.name(),
            subject,
            session.as_deref(),
            self.now,
        )?;
        let revoked = |it: &Handoff| {
            it.signer
                .parse()
                .is_ok_and(|signer| self.directory.is_revoked(&signer))
        };
        let session = live
            .into_iter()
            .find(|handoff| !revoked(handoff))
            .ok_or_else(no_session)?;
        self.token_id = Some(session.token_id.clone());
        Ok(session)
    }

    fn released_fields(&self, route: &Route) -> Result<&'a [String], Fault> {
        let (asked, released) = (&self.envelope.header.fields, self.partner.release());
        if route.is_push() || route.operation.whole_reply {
            return Ok(&[]);
        }
        match asked.iter().find(|field| !released.contains(field)) {
            Some(field) => {
                let detail = format_args!("the field {} is not released to you", Quoted(field));
                Err(Fault::new(FaultCode::FieldNotReleased, detail))
            }
            None => Ok(if asked.is_empty() { released } else { asked }),
        }
    }

    fn log(&self, fault: Option<&Fault>) {
        let Header {
            id,
            operation,
            subject,
            session,
            fields,
        } = &self.envelope.header;
        let partner = self.partner.name();
        // A decision that never reached a live session is still filed under the token it names.
        let latest = || {
            self.node
                .store
                .latest_token_id(partner, subject.as_deref()?, session.as_deref())
                .ok()?
        };
        let token_id = self.token_id.clone().or_else(latest);
        let (token_id, repeated) = (token_id.as_deref(), self.repeated.then_some(true));
        let fields = (!fields.is_empty()).then(|| tracing::field::debug(fields));
        match fault {
            None => tracing::info!(partner, operation, id, token_id, fields, repeated, "served"),
            Some(fault) => {
                let (cause, fault) = (fault.cause(), fault.code().as_str());
                tracing::warn!(
                    partner, operation, id, token_id, fields, repeated, fault, cause, "refused"
                );
            }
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
        _ if !header.fields.is_empty() && (route.is_push() || route.operation.whole_reply) => {
            "this operation takes no `Field`"
        }
        _ => return Ok(()),
    };
    Err(Fault::malformed(problem))
}
