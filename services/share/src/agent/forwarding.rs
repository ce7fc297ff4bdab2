//! The way from `tessera.localhost`, which links name, to the agent's secret host.
//!
//! Any local user can ask here, so the secret is told only to a browser that brings the pass. That
//! browser keeps it in local storage, which unlike a cookie is not shared with other ports.

use actix_web::http::{Method, StatusCode};
use actix_web::{HttpRequest, HttpResponse, web};
use askama::Template;
use base64::prelude::*;
use tessera_keyring::Fingerprint;

use super::Agent;
use super::guard::{NOT_THE_OWNER, is_pass};
use crate::page::render_with_script;

const SCRIPT: &str = "const told = document.currentScript.dataset.agent;
if (told) localStorage.agent = told;
const path = told ? '/' : location.pathname + location.search;
if (localStorage.agent) location.replace(localStorage.agent + path);";

#[derive(Template)]
#[template(path = "forwarding.html")]
struct Forwarding {
    /// The secret origin, for the owner alone.
    agent: Option<String>,
}

pub(super) async fn page(agent: web::Data<Agent>, request: HttpRequest) -> HttpResponse {
    if request.method() != Method::GET {
        return agent.refuse(StatusCode::FORBIDDEN, NOT_THE_OWNER);
    }
    let (status, agent) = match request.query_string().strip_prefix("pass=") {
        Some(pass) if is_pass(&agent, pass) => (StatusCode::OK, Some(agent.origin(&agent.host))),
        _ => (StatusCode::FORBIDDEN, None),
    };
    let hash = BASE64_STANDARD.encode(Fingerprint::of(SCRIPT.as_bytes()).as_bytes());
    render_with_script(status, &Forwarding { agent }, &format!("'sha256-{hash}'"))
}
