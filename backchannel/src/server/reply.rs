//! Checks what a handler wants to send.

use std::cell::RefCell;
use std::collections::BTreeSet;

use jiff::Timestamp;
use tessera_xml::{Document, Element, Error};

use super::request::Request;
use super::route::Route;
use crate::message::{check_size, parse_body};
use crate::{Fault, FaultCode, Reply, envelope};

/// The reply's envelope and the names of its fields. The body is written anew from its parsed form,
/// which leaves comments behind.
pub(super) fn envelope(
    route: &Route,
    request: &Request<'_>,
    reply: &Reply,
    now: Timestamp,
) -> Result<(String, Vec<String>), Fault> {
    let limit = request.directory.backchannel().max_message_bytes.get() as usize;
    let within_limit = |xml: &str| check_size(xml, limit).map_err(Fault::invalid_reply);
    let unfit = |error: Error| Fault::invalid_reply(error);

    reply.body().map(within_limit).transpose()?;
    let document = reply.body().map(|xml| match parse_body(xml)? {
        whole if route.has_fields() => only_fields(whole, request),
        whole => Ok(whole),
    });
    let document = document.transpose().map_err(unfit)?;
    let body = document.as_ref().map(Document::root);
    route
        .operation
        .check_reply(body)
        .map_err(Fault::invalid_reply)?;
    let fields = body.iter().flat_map(|root| root.children());
    let fields: BTreeSet<_> = fields.map(|field| field.name()).collect();
    let body = body.map(Element::to_xml).transpose().map_err(unfit)?;
    // No schema sees these. In text and attributes, `<` has just been escaped.
    if body.as_ref().is_some_and(|body| body.contains("<?")) {
        return Err(Fault::invalid_reply("it holds a processing instruction"));
    }
    let envelope = envelope::write_reply(request.id(), now, body.as_deref()).map_err(unfit)?;
    within_limit(&envelope)?;
    Ok((envelope, fields.into_iter().map(str::to_owned).collect()))
}

/// The answer to a late push. The customer has gone, so it holds nothing that the handler wrote.
pub(super) fn bare(
    outcome: Result<Reply, Fault>,
    request: &Request<'_>,
    now: Timestamp,
) -> Result<String, Fault> {
    match outcome {
        Ok(_) => Ok(envelope::write_reply(request.id(), now, None)?),
        Err(fault) if fault.code() == FaultCode::Rejected => {
            Err(Fault::rejected("the application refuses this late push"))
        }
        Err(fault) => Err(fault),
    }
}

/// Removes the root's children that the request may not have.
fn only_fields(document: Document, request: &Request<'_>) -> Result<Document, Error> {
    let root = document.root();
    envelope::no_text(root)
        .and_then(|()| envelope::only_attributes(root, |_| false))
        .map_err(|error| {
            root.invalid(format!(
                "{}: a pull's reply keeps all its data in fields, the root's children",
                error.problem
            ))
        })?;
    let unwanted = |child: &Element<'_>| !request.wants(child.name());
    if !root.children().any(|child| unwanted(&child)) {
        return Ok(document);
    }
    // Elements are offered in document order, so one cursor finds each child to drop.
    let to_drop = RefCell::new(root.children().filter(unwanted).peekable());
    let kept = root.to_xml_where(|element| to_drop.borrow_mut().next_if_eq(&element).is_none())?;
    match to_drop.into_inner().next() {
        Some(missed) => Err(missed.invalid("it could not be removed")),
        None => Document::parse(kept.as_bytes()),
    }
}
