//! The operations that every server has.
//!
//! They need no grant, because each touches only what belongs to the caller, and no remembered
//! reply, because doing one twice changes nothing.

use tessera_store::{Handoffs, Notice};
use tessera_xml::{Writer, time};

use super::checks::{Call, no_session};
use crate::{Fault, FaultCode};

pub(crate) const ANNOUNCE: &str = "tessera.announce";
const LOGOUT: &str = Notice::Logout.operation();
const SIGNED_OUT: &str = Notice::SignedOut.operation();
const EXTEND: &str = Notice::Extend.operation();

pub(super) fn serve(call: &mut Call<'_>) -> Result<String, Fault> {
    let (kind, operation): (_, fn(&mut Call<'_>) -> _) =
        match call.envelope.header.operation.as_str() {
            LOGOUT => ("sign-out", logout),
            SIGNED_OUT => ("sign-out", signed_out),
            EXTEND => ("extension", extend),
            ANNOUNCE => ("announcement", announce),
            _ => {
                return Err(call
                    .not_granted()
                    .because("there is no such built-in operation"));
            }
        };
    call.found.kind = kind;
    call.node
        .rates
        .charge_built_in(&call.node.store, call.partner, call.now)?;
    operation(call)
}

/// At a provider: the user has signed out at the calling bank.
fn logout(call: &mut Call<'_>) -> Result<String, Fault> {
    let (subject, reference) = user(call)?;
    call.found.token_id =
        call.node
            .store
            .session_token_id(call.partner.id(), subject, reference)?;
    call.node.store.end_sessions(
        call.partner.id(),
        subject,
        reference,
        call.envelope.time,
        call.now,
    )?;
    call.reply(None)
}

/// At a bank: the user has signed out at the calling provider. The answer does not tell whether
/// there was such a session.
fn signed_out(call: &mut Call<'_>) -> Result<String, Fault> {
    let (subject, reference) = user(call)?;
    let which = Handoffs::OfSubject {
        partner_id: call.partner.id(),
        subject,
        reference,
    };
    call.node.store.end_handoffs(which, call.now, |_| false)?;
    call.reply(None)
}

/// At a bank: the user is still active at the calling provider.
fn extend(call: &mut Call<'_>) -> Result<String, Fault> {
    user(call)?;
    let session = call.live_session()?;
    let expires = call.node.store.extend_handoff(
        &session.partner_id,
        &session.subject,
        &session.reference,
        call.now,
    )?;
    let (expires, limit) = (
        time::format(expires.ok_or_else(no_session)?),
        time::format(session.limit),
    );
    reply_with(
        call,
        "Extended",
        &[("expires", &expires), ("limit", &limit)],
    )
}

/// The caller's next certificate, which then waits for an operator's approval.
fn announce(call: &mut Call<'_>) -> Result<String, Fault> {
    let body = call
        .envelope
        .body
        .filter(|body| body.is("", "Announcement"));
    let text = body.and_then(|body| body.text().ok());
    let text = text.ok_or_else(|| {
        Fault::new(
            FaultCode::InvalidBody,
            "expected an `Announcement` that holds text",
        )
    })?;
    match call
        .directory
        .receive_announcement(call.partner, &text, call.now)
    {
        Ok(state) => reply_with(call, "Announced", &[("state", state.name())]),
        Err(error) if error.is_refusal() => Err(Fault::rejected(&error).because(error)),
        Err(error) => Err(Fault::unavailable(error)),
    }
}

fn user<'a>(call: &Call<'a>) -> Result<(&'a str, Option<&'a str>), Fault> {
    let envelope = call.envelope;
    match (&envelope.header.subject, envelope.body) {
        (Some(subject), None) => Ok((subject, envelope.header.session.as_deref())),
        _ => Err(Fault::malformed(
            "this operation takes a `User` and no `Body`",
        )),
    }
}

fn reply_with(
    call: &Call<'_>,
    element: &str,
    attributes: &[(&str, &str)],
) -> Result<String, Fault> {
    let mut body = Writer::new();
    body.open(element, attributes);
    call.reply(Some(&body.finish()?))
}
