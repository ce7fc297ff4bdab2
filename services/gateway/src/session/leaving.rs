//! At a logout, a trip to each application's own host that the session has reached. Only a reply
//! from that host can clear its cache and web storage, and only as the top page.

use asp_receiver::{Reply, Request};
use hyper::HeaderMap;
use jiff::SignedDuration;
use tessera_browser::Page;
use tessera_browser::site_data::CLEAR_BUT_COOKIES;
use tessera_token::message::Outbound;

use super::hosts::after;
use super::{CLEAR_SITE_DATA, new_secret};
use crate::config::Application;
use crate::gateway::Service;
use crate::problem::{Problem, off_worker};
use crate::proxy::Place;

pub(crate) const LEAVE: &str = "/tessera/leave";
const TIME_TO_LEAVE: SignedDuration = SignedDuration::from_mins(5);

/// Holds a logout's reply back until the trips are made. The session has ended already, so with the
/// store down the reply goes at once.
pub(crate) async fn begin(
    service: &Service,
    request: &Request,
    headers: &HeaderMap,
    reply: Reply,
) -> Reply {
    if !request.is_navigation() || entered(service, headers).is_none() {
        return reply;
    }
    let (sessions, ticket) = (&service.sessions, new_secret());
    let (store, key) = (sessions.store().clone(), key(&ticket));
    let (parts, until) = (reply.to_parts(), after(sessions.clock.now(), TIME_TO_LEAVE));
    let hold = move || {
        let held = serde_json::to_string(&parts).map_err(Problem::unavailable)?;
        Ok(store.put_pending(&key, &held, until)?)
    };
    if let Err(problem) = off_worker(hold).await {
        problem.log(None);
        return reply;
    }
    let cookies = &sessions.cookies;
    go(service, &service.config.url.origin())
        .with_header(CLEAR_SITE_DATA, CLEAR_BUT_COOKIES)
        .with_header("set-cookie", &cookies.leaving.set(&ticket))
        .with_header("set-cookie", &cookies.login.clear())
        .with_header("set-cookie", &cookies.hand_off.clear())
}

/// On the gateway's host: the next trip, or the reply that was held.
pub(crate) async fn go_on(service: &Service, headers: &HeaderMap) -> Result<Reply, Problem> {
    let (sessions, cookies) = (&service.sessions, &service.sessions.cookies);
    let signed_out = || Reply::redirect(service.config.keyring.current().logout_url().as_str());
    let Some(ticket) = cookies.leaving.secret(headers) else {
        return Ok(signed_out());
    };
    if let Some(application) = entered(service, headers) {
        let entered = cookies.entered(&application.name);
        return Ok(
            go(service, &application.place.origin).with_header("set-cookie", &entered.clear())
        );
    }
    let (store, key, now) = (sessions.store().clone(), key(ticket), sessions.clock.now());
    let held = off_worker(move || Ok(store.take_pending(&key, now)?)).await?;
    let parts = held.and_then(|held| serde_json::from_str(&held).ok());
    let reply = parts.map_or_else(signed_out, Reply::from_parts);
    Ok(reply.with_header("set-cookie", &cookies.leaving.clear()))
}

/// On an application's host. Any site can link here, so only an ended session is cleared.
pub(crate) async fn leave_host(
    service: &Service,
    at: &Place,
    headers: &HeaderMap,
) -> Result<Reply, Problem> {
    let (sessions, host) = (&service.sessions, Some(at.hostname.as_str()));
    let back = Reply::redirect(&format!("{}{LEAVE}", service.config.url.origin()));
    // This node may not yet have heard of a logout on another.
    if let Some(session) = sessions.find(headers, host).await? {
        sessions.forget(session.id());
    }
    let cookie = &sessions.cookies.host;
    if cookie.secret(headers).is_none() || sessions.find(headers, host).await?.is_some() {
        return Ok(back);
    }
    Ok(back
        .with_header(CLEAR_SITE_DATA, CLEAR_BUT_COOKIES)
        .with_header("set-cookie", &cookie.clear()))
}

fn entered<'n>(service: &'n Service, headers: &HeaderMap) -> Option<&'n Application> {
    service.config.applications.iter().find(|application| {
        let cookie = service.sessions.cookies.entered(&application.name);
        service.own_host(application).is_some() && cookie.value(headers).is_some()
    })
}

/// A page, since browsers follow only so many redirects, and none to another site after our form.
fn go(service: &Service, origin: &str) -> Reply {
    let url = format!("{origin}{LEAVE}");
    Page::signing_out(service.config.keyring.current().name()).send(Outbound::Redirect { url })
}

fn key(ticket: &str) -> String {
    ["gateway/1/leaving/", ticket].concat()
}
