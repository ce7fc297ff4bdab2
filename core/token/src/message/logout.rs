//! SAML 2.0 single logout (core, section 3.7; profiles, section 4.4).

use jiff::Timestamp;
use tessera_keyring::{Directory, Partner, Role, Service};
use tessera_xml::Element;

use super::receive::{id_of, receive};
use super::send::Sending;
use super::{Inbound, Outbound, Received};
use crate::formats::saml::{DECLARE_SAML, PROTOCOL};
use crate::statement::name;
use crate::{Fault, IssueError, NameId, Refusal, Status, new_id};

/// What arrives at a logout service.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Logout {
    /// The partner asks us to end sessions.
    Request(LogoutRequest),
    /// The partner answers our request.
    Response(LogoutResponse),
}

/// Asks a partner to end a user's sessions.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogoutRequest {
    /// What the response must name.
    pub id: String,
    /// The user, as the token named them.
    pub name_id: NameId,
    /// The session references to end. Empty means all of the user's.
    pub sessions: Vec<String>,
}

/// Says how a logout went.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogoutResponse {
    /// The request's id. The caller compares it with the one it sent.
    pub in_response_to: String,
    /// The outcome.
    pub status: Status,
}

impl Logout {
    /// Reads a message that arrived at our logout service. It must be recent, and signed by a key
    /// of the `sender`'s role.
    pub fn receive_from(
        sender: Role,
        inbound: Inbound<'_>,
        directory: &Directory,
        now: Timestamp,
    ) -> Result<Received<Self>, Refusal> {
        let (partner, received) = receive(
            inbound,
            directory.slo_url(),
            sender,
            |_| true,
            directory,
            now,
        )?
        .ok_or_else(|| Fault::malformed("there is neither a SAMLRequest nor a SAMLResponse"))?;
        let root = received.message.root();
        let message = match (root.namespace(), root.name()) {
            (PROTOCOL, "LogoutRequest") => {
                Self::Request(LogoutRequest::read(root, directory, partner)?)
            }
            (PROTOCOL, "LogoutResponse") => Self::Response(LogoutResponse {
                in_response_to: root.required_attribute("InResponseTo")?.to_owned(),
                status: Status::read(root)?,
            }),
            _ => {
                return Err(root
                    .invalid("a LogoutRequest or LogoutResponse was expected")
                    .into());
            }
        };
        Ok(received.carrying(message))
    }
}

impl LogoutRequest {
    /// A request with a fresh id, for one session or for all of the user's.
    pub fn new(name_id: NameId, session: Option<&str>) -> Self {
        Self {
            id: new_id(),
            name_id,
            sessions: session.into_iter().map(str::to_owned).collect(),
        }
    }

    /// Signs the request and addresses it to the partner's logout service.
    pub fn send(
        &self,
        relay_state: Option<&str>,
        directory: &Directory,
        partner: &Partner,
        now: Timestamp,
    ) -> Result<Outbound, IssueError> {
        let Service { url, binding, .. } = service(partner)?;
        let sending = Sending {
            directory,
            partner,
            url: url.as_str(),
            binding: *binding,
            relay_state,
            now,
        };
        sending.send("samlp:LogoutRequest", &self.id, &[], |xml| {
            self.name_id.write(xml, &[DECLARE_SAML]);
            for session in &self.sessions {
                xml.leaf("samlp:SessionIndex", &[], session);
            }
        })
    }

    fn read(request: Element<'_>, directory: &Directory, sender: &Partner) -> Result<Self, Fault> {
        let sessions = request.children_named(PROTOCOL, "SessionIndex");
        Ok(Self {
            id: id_of(request)?,
            name_id: NameId::read(request, directory, sender)?,
            sessions: sessions
                .map(|index| name(index, "reference", &index.text()?))
                .collect::<Result<_, _>>()?,
        })
    }
}

impl LogoutResponse {
    /// Every session has ended.
    pub fn success(request: &str) -> Self {
        Self {
            in_response_to: request.to_owned(),
            status: Status::new("Success", None),
        }
    }

    /// Our own session has ended, but some other participant's may not have.
    pub fn partial(request: &str) -> Self {
        Self {
            status: Status::new("Success", Some("PartialLogout")),
            ..Self::success(request)
        }
    }

    /// Signs the response and addresses it to the partner's logout service.
    pub fn send(
        &self,
        relay_state: Option<&str>,
        directory: &Directory,
        partner: &Partner,
        now: Timestamp,
    ) -> Result<Outbound, IssueError> {
        let Service {
            url,
            binding,
            response_url,
            ..
        } = service(partner)?;
        let url = response_url.as_ref().unwrap_or(url).as_str();
        let sending = Sending {
            directory,
            partner,
            url,
            binding: *binding,
            relay_state,
            now,
        };
        sending.answer("samlp:LogoutResponse", &self.in_response_to, &self.status)
    }
}

fn service(partner: &Partner) -> Result<&Service, IssueError> {
    partner
        .slo()
        .ok_or_else(|| IssueError::no_endpoint(partner, "slo_url"))
}
