//! From a request's bytes to an answer that is on record.

use tessera_keyring::{Directory, Partner};
use tessera_xml::Document;

use super::call::Call;
use super::proof::Speaker;
use super::service::Service;
use super::{built_in, pull, push};
use crate::Fault;
use crate::envelope::Envelope;
use crate::operation::RESERVED;

/// What the caller is told.
pub(super) struct Decision {
    /// The reply's envelope, or the refusal.
    pub(super) outcome: Result<String, Fault>,
    /// The request's id, if that could be read.
    pub(super) id: Option<String>,
    /// The MAC key for a subcontractor's next requests.
    pub(super) authentication_info: Option<String>,
}

pub(super) fn decide(
    service: &Service,
    directory: &Directory,
    partner: &Partner,
    speaker: Speaker<'_>,
    bytes: &[u8],
) -> Decision {
    let read = Document::parse(bytes).and_then(|document| {
        let envelope = Envelope::read(&document)?;
        let mut call = Call::new(service, directory, partner, &envelope);
        let outcome = serve(&mut call, speaker);
        Ok(Decision {
            outcome: call.conclude(outcome),
            id: Some(envelope.header.id.clone()),
            authentication_info: call.authentication_info,
        })
    });
    read.unwrap_or_else(|error| refuse_unread(partner, Fault::malformed(error)))
}

/// Logs the refusal of a request whose envelope was never read.
pub(super) fn refuse_unread(partner: &Partner, fault: Fault) -> Decision {
    let (partner, cause) = (partner.name(), fault.cause());
    tracing::warn!(partner, fault = fault.code().as_str(), cause, "refused");
    Err(fault).into()
}

fn serve(call: &mut Call<'_>, speaker: Speaker<'_>) -> Result<String, Fault> {
    let is_partner = matches!(speaker, Speaker::Channel(_));
    if is_partner && call.envelope.header.operation.starts_with(RESERVED) {
        return built_in::serve(call);
    }
    speaker.require_same_user(call)?;
    let route = call.granted_route()?;
    if !is_partner && (route.is_push() || !route.needs_session()) {
        return Err(call.not_granted("a subcontractor can only pull about a user"));
    }
    if route.is_push() {
        push::serve(call, &route)
    } else {
        pull::serve(call, &route, speaker)
    }
}

/// The answer to a request whose envelope was not read.
impl From<Result<String, Fault>> for Decision {
    fn from(outcome: Result<String, Fault>) -> Self {
        Self {
            outcome,
            id: None,
            authentication_info: None,
        }
    }
}
