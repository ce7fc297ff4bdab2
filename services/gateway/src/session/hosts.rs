//! Carrying a session to an application's own host, which cannot read the gateway's cookie.
//!
//! The host marks the browser and sends it to the gateway. The gateway posts back a ticket that
//! is good for a minute, for that host and that browser. The host then sets a cookie of its own, under
//! which the session's secret is sealed. No secret appears in an address, and so in a log.

use std::sync::Arc;

use asp_receiver::{LocalPath, Reply, Request};
use hyper::HeaderMap;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use tessera_browser::Page;
use tessera_keyring::Endpoint;
use tessera_store::cipher;
use tessera_token::message::Outbound;
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use super::cookies::is_secret;
use super::{ActiveSession, Sessions, new_secret, proof, proves, to_json};
use crate::config::Application;
use crate::problem::{Kind, Problem, off_worker};
use crate::proxy::Place;

pub(crate) const ENTER: &str = "/tessera/enter";
const TICKET_LIFE: SignedDuration = SignedDuration::from_secs(60);
const LINK: &str = "link";
const TICKET: &str = "ticket";

#[derive(Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
struct Ticket {
    secret: String,
    browser: String,
    page: String,
    #[serde(default)]
    account: String,
}

/// Step 1, on the application's host.
pub(crate) fn depart(
    sessions: &Sessions,
    gateway: &Endpoint,
    application: &Application,
    page: &LocalPath,
    headers: &HeaderMap,
) -> (String, String) {
    let mark = &sessions.cookies.browser;
    let browser = mark
        .secret(headers)
        .map_or_else(new_secret, |it| it.to_owned().into());
    let next = LocalPath::under(gateway, ENTER)
        .with_parameter("application", &application.name)
        .with_parameter("browser", &proof(&browser, TICKET))
        .with_parameter("return_to", page.as_str());
    (next.on(gateway), mark.set(&browser))
}

/// Step 2, on the gateway's host.
pub(crate) async fn issue(
    session: ActiveSession,
    application: &Application,
    request: &Request,
) -> Result<Reply, Problem> {
    let to = &application.place;
    let page = request
        .parameter("return_to")
        .and_then(|page| LocalPath::parse(&page));
    let contents = Ticket {
        secret: session.secret.to_string(),
        browser: request
            .parameter("browser")
            .filter(|it| is_secret(it))
            .unwrap_or_default()
            .into(),
        page: page.map_or_else(|| to.prefix.clone(), |page| page.to_string()),
        account: session.person().account.clone(),
    };
    let ticket = new_secret();
    let key = ticket_secret(&to.hostname, &ticket);
    let sealed = cipher::seal(&key, TICKET, &to_json(&contents))?;
    let (store, expires) = (session.store().clone(), after(session.now(), TICKET_LIFE));
    off_worker(move || Ok(store.put_pending(&key, &sealed, expires)?)).await?;

    let directory = session.sessions.receiver.keyring().current();
    let entered = session.sessions.cookies.entered(&application.name);
    let post = Outbound::Post {
        action: format!("{}{ENTER}", to.origin),
        fields: vec![(TICKET.into(), ticket.to_string())],
    };
    Ok(Page::new(
        directory.name(),
        "Signing you on",
        "If nothing happens, choose Continue.",
    )
    .send(post)
    .with_header("set-cookie", &entered.set("1")))
}

/// Step 3. A POST from another site carries no cookies, so the ticket waits in one for the GET.
pub(crate) fn receive(
    sessions: &Sessions,
    at: &Place,
    request: &Request,
) -> Result<Reply, Problem> {
    let ticket = request.field(TICKET).filter(|ticket| is_secret(ticket));
    let ticket = ticket.ok_or_else(|| Problem::bad_request("the form has no ticket"))?;
    let label = u32::from_be_bytes(tessera_keyring::random());
    let cookie = format!(
        "{}; Max-Age=60",
        sessions.cookies.ticket(label).set(&ticket)
    );
    Ok(
        Reply::redirect(&format!("{}{ENTER}?label={label}", at.origin))
            .with_header("set-cookie", &cookie),
    )
}

/// Step 4.
pub(crate) async fn admit(
    sessions: &Arc<Sessions>,
    at: &Place,
    request: &Request,
    headers: &HeaderMap,
) -> Result<Reply, Problem> {
    let refused = || {
        Problem::new(
            Kind::SessionEnded,
            "the ticket is missing, spoilt, late or another host's",
        )
    };
    let label = request
        .parameter("label")
        .and_then(|label| label.parse().ok());
    let carrier = sessions.cookies.ticket(label.unwrap_or_default());
    let key = ticket_secret(&at.hostname, carrier.secret(headers).ok_or_else(refused)?);
    let (store, now, id) = (sessions.store().clone(), sessions.clock.now(), key.clone());
    // It stays, so that a form which is posted twice still leads to its page.
    let sealed = off_worker(move || Ok(store.pending(&id, now)?)).await?;
    let json = sealed.and_then(|sealed| cipher::open(&key, TICKET, &sealed));
    let ticket: Ticket = json
        .and_then(|json| serde_json::from_slice(&json).ok())
        .ok_or_else(refused)?;

    let reply = Reply::redirect(&format!("{}{}", at.origin, ticket.page))
        .with_header("set-cookie", &carrier.clear());
    // Another browser's ticket opens nothing, and is spoilt. The page starts a trip for this one.
    if !sessions
        .cookies
        .browser
        .secret(headers)
        .is_some_and(|mark| proves(mark, TICKET, &ticket.browser))
    {
        let store = sessions.store().clone();
        off_worker(move || Ok(store.take_pending(&key, now)?)).await?;
        return Ok(reply);
    }
    let cookie = new_secret();
    let key = link_secret(&at.hostname, &cookie);
    let link = cipher::seal(&key, LINK, ticket.secret.as_bytes())?;
    let limit = after(
        now,
        sessions.receiver.keyring().current().sessions().absolute(),
    );
    let reply = reply.with_header("set-cookie", &sessions.cookies.host.set(&cookie));
    let (sessions, request) = (Arc::clone(sessions), request.clone());
    off_worker(move || {
        sessions.store().put_pending(&key, &link, limit)?;
        let reply = sessions
            .receiver
            .note_owner(&request, &ticket.account, reply);
        Ok(sessions.clear_unmarked(&request, reply))
    })
    .await
}

/// The host's name is part of it, so a cookie taken from one host opens no other.
pub(super) fn link_secret(hostname: &str, cookie: &str) -> Zeroizing<String> {
    ["gateway/1/link/", hostname, "/", cookie].concat().into()
}

fn ticket_secret(hostname: &str, ticket: &str) -> Zeroizing<String> {
    ["gateway/1/ticket/", hostname, "/", ticket].concat().into()
}

/// The session's own secret.
pub(super) fn follow(link_secret: &str, link: &str) -> Option<Zeroizing<String>> {
    let secret = cipher::open(link_secret, LINK, link)?;
    Some(std::str::from_utf8(&secret).ok()?.to_owned().into())
}

pub(super) fn after(now: Timestamp, duration: SignedDuration) -> Timestamp {
    now.checked_add(duration).unwrap_or(Timestamp::MAX)
}
