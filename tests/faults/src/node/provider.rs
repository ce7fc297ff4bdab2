//! A provider with one page that needs only a session, and one that pulls.

use std::fs::File;
use std::io::Write;

use actix_web::error::{ErrorInternalServerError, ErrorServiceUnavailable};
use actix_web::web;
use asp_receiver::{Receiver, SignedIn};
use backchannel::{CallError, Fault, Message, Reply, Server};

use super::{Parts, RECEIVED};
use crate::Fallible;

pub(super) fn operations(parts: &Parts) -> Fallible<Server> {
    let path = parts.keyring.current().path().join(RECEIVED);
    let received = File::options().create(true).append(true).open(path)?;
    let closed = parts.closed.clone();
    Ok(parts.server().for_subject(closed, move |request, _| {
        let line = format!("{} {}\n", request.id(), request.in_doubt());
        (&received)
            .write_all(line.as_bytes())
            .map_err(Fault::unavailable)?;
        Ok(Reply::empty())
    }))
}

pub(super) fn site(parts: &Parts) -> impl Fn(&mut web::ServiceConfig) + Clone + Send + use<> {
    let receiver =
        Receiver::new(parts.keyring.clone(), parts.store.clone()).with_clock(parts.clock.clone());
    move |config| {
        let pages = web::scope("")
            .wrap(receiver.protect())
            .route("/", web::get().to(home))
            .route("/holdings", web::get().to(holdings));
        config.configure(receiver.routes()).service(pages);
    }
}

async fn home(user: SignedIn) -> String {
    user.attribute("name").unwrap_or_default().to_owned()
}

async fn holdings(parts: web::Data<Parts>, user: SignedIn) -> actix_web::Result<String> {
    let pull = move || {
        let query = Message::new("holdings").subject(user.subject());
        let query = query.body("<Query/>");
        let mut outcome = parts.clients[0].call(user.partner(), &query);
        for other in &parts.clients[1..] {
            if outcome.as_ref().is_err_and(CallError::is_transient) {
                outcome = other.call(user.partner(), &query);
            }
        }
        outcome
    };
    match web::block(pull).await? {
        Ok(reply) => Ok(reply.body().unwrap_or_default().to_owned()),
        Err(error) if error.is_transient() => Err(ErrorServiceUnavailable(error)),
        Err(error) => Err(ErrorInternalServerError(error)),
    }
}
