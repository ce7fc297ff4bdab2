//! Keeps other web sites, and other users of this machine, from driving the agent.

use std::future::{Ready, ready};

use actix_web::dev::Payload;
use actix_web::error::{ErrorInternalServerError, InternalError};
use actix_web::http::{Method, StatusCode};
use actix_web::{FromRequest, HttpRequest, web};
use subtle::ConstantTimeEq as _;

use super::Agent;

pub(super) const COOKIE: &str = "tessera-agent";
pub(super) const NOT_THE_OWNER: &str = "Open the address that `tessera share agent` printed, and then try again from the agent's page.";

/// Evidence that a request for one of the agent's own pages comes from its owner. Any site may link
/// to a page, since showing one changes nothing; a form has to come from the agent itself.
pub(super) struct Owner(pub(super) web::Data<Agent>);

impl FromRequest for Owner {
    type Error = actix_web::Error;
    type Future = Ready<Result<Self, Self::Error>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let Some(agent) = request.app_data::<web::Data<Agent>>() else {
            return ready(Err(ErrorInternalServerError("there is no agent")));
        };
        let cookie = request.cookie(COOKIE);
        if cookie.is_some_and(|cookie| is_pass(agent, cookie.value()))
            && (request.method() == Method::GET
                || header(request, "origin") == Some(&agent.origin(&agent.host)))
        {
            return ready(Ok(Self(agent.clone())));
        }
        let page = agent.refuse(StatusCode::FORBIDDEN, NOT_THE_OWNER);
        ready(Err(
            InternalError::from_response("not the owner", page).into()
        ))
    }
}

pub(super) fn is_pass(agent: &Agent, offered: &str) -> bool {
    agent
        .wallet
        .pass()
        .as_bytes()
        .ct_eq(offered.as_bytes())
        .into()
}

/// Whether a request for a proxied page was started by the user, by that same site, or by a click on
/// the agent's page. The site's name is secret too, but a page of the site could give it away.
pub(super) fn is_users_own(agent: &Agent, request: &HttpRequest, host: &str) -> bool {
    let comes_from = |name, host| {
        header(request, name)
            .map(|url| format!("{url}/").starts_with(&format!("{}/", agent.origin(host))))
    };
    if request.method() == Method::GET && comes_from("referer", &*agent.host) == Some(true) {
        return true;
    }
    match header(request, "sec-fetch-site") {
        Some(site) => site == "same-origin" || site == "none",
        None => ["origin", "referer"]
            .into_iter()
            .all(|name| comes_from(name, host) != Some(false)),
    }
}

pub(super) fn header<'a>(request: &'a HttpRequest, name: &str) -> Option<&'a str> {
    request
        .headers()
        .get(name)
        .map(|value| value.to_str().unwrap_or_default())
}
