//! The listener for providers' subcontractors, whom nobody here has pinned.
//!
//! It asks for no client certificate, and so is apart from the partners' listener, which goes on
//! refusing strangers in the handshake. A request is signed, and no XML is read until its proof is
//! known to start at a partner that may delegate.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;

use actix_web::http::header::{self, HeaderName, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::{HttpRequest, HttpResponse, web};
use tessera_delegation::{Principal, Tag};
use tessera_keyring::{Directory, Partner, Usage};
use tessera_signed_http::{Gate, Request, Spoken};

use super::Node;
use super::admission::{Seats, read_body};
use super::checks;
use super::decision::{self, Answered, Refusal};
use super::http::{Running, fault_response, not_found, path_below};
use super::proof::{Speaker, fault_of};
use crate::envelope::{self, CONTENT_TYPE, MESSAGES_PATH, PING_PATH};
use crate::{Fault, FaultCode, SetupError, tls};

/// Anyone may connect here, so less is held for them than for a partner.
const LARGEST_REQUEST: usize = 64 * 1024;
const REQUESTS_AT_ONCE: usize = 256;

struct Shared {
    node: Arc<Node>,
    gate: Gate,
    seats: Seats,
}

pub(super) fn start(node: Arc<Node>, listener: TcpListener) -> Result<Running, SetupError> {
    let directory = node.keyring.current();
    let url = directory
        .backchannel()
        .subcontractor_url
        .as_ref()
        .filter(|url| url.is_https());
    let url = url.ok_or(SetupError::NoSubcontractorUrl)?;
    let gate = Gate::new(node.authority.clone(), node.store.clone(), url).clock(node.clock.clone());
    let tls = tls::server::anonymous_config(&node.keyring).map_err(io::Error::other)?;
    let shared = web::Data::new(Shared {
        node,
        gate,
        seats: Seats::default(),
    });
    Running::listen(listener, tls, move |config| {
        config
            .app_data(shared.clone())
            .default_service(web::to(respond));
    })
}

async fn respond(
    request: HttpRequest,
    mut payload: web::Payload,
    shared: web::Data<Shared>,
) -> HttpResponse {
    let (outcome, mac_key) = match route(&request, &mut payload, shared.clone()).await {
        Ok(answered) => (answered.outcome, answered.authentication_info),
        Err(fault) => {
            tracing::warn!(
                fault = fault.code().as_str(),
                cause = fault.cause(),
                "refused a stranger"
            );
            (Err::<_, Refusal>((None, fault)), None)
        }
    };
    let mut response = match outcome {
        Ok(envelope) => HttpResponse::Ok().content_type(CONTENT_TYPE).body(envelope),
        Err(refusal) => fault_response(&refusal, shared.node.clock.now()),
    };
    let unauthorised = response.status() == StatusCode::UNAUTHORIZED;
    let challenge = unauthorised.then(|| shared.gate.challenge(Tag::words(["pull"])).to_string());
    for (name, value) in [
        (header::WWW_AUTHENTICATE, challenge),
        (HeaderName::from_static("authentication-info"), mac_key),
    ] {
        if let Some(value) = value.and_then(|value| HeaderValue::try_from(value).ok()) {
            response.headers_mut().insert(name, value);
        }
    }
    response
}

async fn route(
    request: &HttpRequest,
    payload: &mut web::Payload,
    shared: web::Data<Shared>,
) -> Result<Answered, Fault> {
    let directory = shared.node.keyring.current();
    let settings = directory.backchannel();
    match (
        request.method(),
        path_below(settings.subcontractor_url.as_ref(), request),
    ) {
        (&Method::GET, PING_PATH) => {
            let pong = envelope::write_pong(shared.node.clock.now());
            return Ok(Answered {
                outcome: Ok(pong),
                authentication_info: None,
            });
        }
        (&Method::POST, MESSAGES_PATH) => {}
        _ => return Err(not_found()),
    }
    let seat = shared.seats.take("", REQUESTS_AT_ONCE)?;
    let limit = LARGEST_REQUEST.min(settings.max_message_bytes.get() as usize);
    let body = read_body(request, payload, limit, settings.receive_timeout).await?;

    let target = request
        .uri()
        .path_and_query()
        .map_or("", |target| target.as_str())
        .to_owned();
    let [content_type, authorization] = [header::CONTENT_TYPE, header::AUTHORIZATION]
        .map(|name| request.headers().get(name).cloned());
    let deciding = shared.clone();
    let decide = move || {
        let Shared { node, gate, .. } = &**deciding;
        let content_type = content_type.as_ref().map_or(&[][..], HeaderValue::as_bytes);
        let signed = Request::new("POST", &target, content_type, &body);
        let authorization = authorization.as_ref().and_then(|value| value.to_str().ok());
        let spoken = gate
            .authenticate(&signed, authorization, None)
            .map_err(fault_of)?;

        let directory = node.keyring.current();
        let provider = delegating_provider(&directory, &spoken).ok_or_else(|| {
            let chain = spoken
                .proof()
                .proof()
                .summary(node.authority.current().names());
            let detail =
                "the proof does not start at a partner that may delegate, quoting one of our users";
            Fault::new(FaultCode::Denied, detail).because(format_args!("{detail}: {chain}"))
        })?;
        Ok(checks::decide(
            node,
            &directory,
            provider,
            Speaker::Subcontractor(gate, Box::new(spoken)),
            &body,
        ))
    };
    let answered = decision::reach(&shared.node.store, seat, decide);
    answered.await
}

fn delegating_provider<'a>(directory: &'a Directory, spoken: &Spoken) -> Option<&'a Partner> {
    let (key, _user) = spoken.proof().proof().claim().issuer.as_quoting()?;
    let mut partners = directory
        .partners()
        .filter(|partner| partner.delegation().may_delegate);
    partners.find(|partner| {
        partner
            .certificates(Usage::Signing)
            .any(|pin| Principal::from(pin).is(key))
    })
}
