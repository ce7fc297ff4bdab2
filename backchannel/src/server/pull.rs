//! A pull: its checks in order, then its handler. Its one commit is its audit record.

use tessera_keyring::settings::OperationUser;

use super::call::Call;
use super::proof::Speaker;
use super::reply;
use super::route::Route;
use crate::Fault;

pub(super) fn serve(
    call: &mut Call<'_>,
    route: &Route,
    speaker: Speaker<'_>,
) -> Result<String, Fault> {
    call.record.kind = "pull";
    let body = call.valid_body(route)?;

    // The subject has a live hand-off session with this partner, and the fields are released.
    let session = route
        .needs_session()
        .then(|| call.live_session())
        .transpose();
    let session = session.map_err(|fault| speaker.shortfall(call).unwrap_or(fault))?;
    let fields = match route.has_fields() {
        true => speaker.requested_fields(call),
        false => Vec::new(),
    };
    match &session {
        Some(session) => speaker.prove(call, session, &fields)?,
        None => call.check_released(&fields)?,
    }

    let request = call.admit(&body, &fields, session.as_ref())?;
    let reply = route.run(&request, session.as_ref())?;
    let (envelope, returned) = reply::envelope(route, &request, &reply, call.now)?;
    call.record.returned = returned;
    call.record.idle = reply.idle && route.user == OperationUser::None;
    Ok(envelope)
}
