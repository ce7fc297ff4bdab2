//! The decision alone, for a proxy that does the forwarding, such as nginx with `auth_request`.
//!
//! It has a listener of its own because its answer repeats the request's cookies, which no script
//! in a browser must be able to read.

use std::net::IpAddr;
use std::sync::Arc;

use asp_receiver::LocalPath;
use hyper::body::Incoming;
use hyper::header::{HeaderName, SEC_WEBSOCKET_KEY};
use hyper::{HeaderMap, Request, Response, StatusCode};

use crate::config::{Application, Identity};
use crate::dispatch::{START, respond};
use crate::problem::Problem;
use crate::proxy::{self, Body, cookies, headers, tunnel};
use crate::service::Service;
use crate::sign_on;

const ORIGINAL_URI: HeaderName = HeaderName::from_static("x-original-uri");
const FORWARDED_URI: HeaderName = HeaderName::from_static("x-forwarded-uri");
const LOGIN: HeaderName = HeaderName::from_static("tessera-login");
const COOKIE: HeaderName = HeaderName::from_static("tessera-cookie");

/// The path is `/` and the application's name.
pub(crate) async fn answer(
    service: &Arc<Service>,
    peer: IpAddr,
    request: Request<Incoming>,
) -> Response<Body> {
    let (path, headers) = (request.uri().path(), request.headers());
    let mut applications = service.config.applications.iter();
    let application = applications.find(|it| {
        path.strip_prefix('/') == Some(&it.name) && matches!(it.identity, Identity::Headers)
    });
    let decision = match application {
        _ if !service.config.trusts(peer) => Err(Problem::forbidden(format!(
            "{peer} is not in trusted_proxies"
        ))),
        None => Err(Problem::forbidden(format!(
            "{path:?} names no application with identity = \"headers\""
        ))),
        Some(application) => decide(service, application, headers).await,
    };
    let name = application.map(|it| it.name.as_str());
    decision.unwrap_or_else(|problem| respond(&problem.reply(service, name, None)))
}

async fn decide(
    service: &Arc<Service>,
    application: &Application,
    headers: &HeaderMap,
) -> Result<Response<Body>, Problem> {
    // The proxy replaces only the headers that it knows of, and we cannot strip the rest.
    if let Some(forged) = headers
        .keys()
        .find(|name| headers::tells_identity(&service.config, name.as_str()))
    {
        return Err(Problem::forbidden(format!(
            "the client sent the header {forged}"
        )));
    }
    let target = headers::text(headers, &ORIGINAL_URI).or(headers::text(headers, &FORWARDED_URI));
    // A proxy writes one of the two, so the other may be the client's.
    let is_plain = |line: &hyper::header::HeaderValue| {
        let target = String::from_utf8_lossy(line.as_bytes());
        proxy::is_plain_path(target.split('?').next().unwrap_or_default())
    };
    let (original, forwarded) = (
        headers.get_all(ORIGINAL_URI),
        headers.get_all(FORWARDED_URI),
    );
    if !original.iter().chain(forwarded.iter()).all(is_plain) {
        return Err(Problem::forbidden(
            "the path has a dot segment, a backslash or a NUL",
        ));
    }
    // The proxy drops `Upgrade` from its question, but not the handshake's key.
    if headers.contains_key(SEC_WEBSOCKET_KEY) {
        tunnel::check_origin(headers, &application.place)?;
    }
    let mut response = Response::new(Body::default());
    match service
        .session(headers, service.own_host(application))
        .await?
    {
        Some(session) => {
            sign_on::check_admitted(application, &session).await?;
            sign_on::headers::write(application, session.person(), response.headers_mut())?;
            response.headers_mut().insert(
                COOKIE,
                headers::value(cookies::for_application(headers, |_| false))?,
            );
        }
        None => {
            let place = &application.place;
            let start = LocalPath::under(&service.config.url, START)
                .with_parameter("return_to", target.unwrap_or(&place.prefix));
            response
                .headers_mut()
                .insert(LOGIN, headers::value(format!("{}{start}", place.origin))?);
            *response.status_mut() = StatusCode::UNAUTHORIZED;
        }
    }
    Ok(response)
}
