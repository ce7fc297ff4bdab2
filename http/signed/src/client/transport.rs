//! Sending one request.

use std::time::Duration;

use tessera_delegation::Principal;
use tessera_keyring::Certificate;
use tessera_web::Roots;
use ureq::Agent;

use super::{Call, CallError, REPLY_LIMIT, Reply};
use crate::document;

/// Trusts `roots`, or the system's if there are none.
pub(super) fn agent(roots: &[Certificate]) -> Agent {
    let roots = match roots {
        [] => Roots::system(),
        given => Roots::default().and(given.iter().map(Certificate::der)),
    };
    let config = Agent::config_builder()
        .tls_config(roots.into_tls())
        .proxy(None)
        .allow_non_standard_methods(true);
    let config = config
        .timeout_connect(Some(Duration::from_secs(10)))
        .timeout_recv_response(Some(Duration::from_secs(60)));
    let config = config
        .timeout_send_body(Some(Duration::from_secs(120)))
        .timeout_recv_body(Some(Duration::from_secs(120)));
    config.build().into()
}

pub(super) fn exchange(
    agent: &Agent,
    call: &Call,
    authorization: Option<String>,
) -> Result<Reply, CallError> {
    let send = || -> Result<Reply, ureq::Error> {
        let wanted = call.server.as_ref().map(|server| {
            Principal::key_fingerprint(server).map_or("any".into(), |key| key.to_string())
        });
        let content_type = Some(call.content_type.clone()).filter(|text| !text.is_empty());
        let mut request = ureq::http::Request::builder()
            .method(&*call.method)
            .uri(format!("{}{}", call.origin, call.target));
        for (name, value) in [
            ("authorization", authorization),
            ("content-type", content_type),
            (document::WANTED, wanted),
        ] {
            if let Some(value) = value {
                request = request.header(name, value);
            }
        }
        let bodiless = call.body.is_empty() && !matches!(&*call.method, "POST" | "PUT" | "PATCH");
        let response = if bodiless {
            run(agent, request.body(())?)
        } else {
            run(agent, request.body(&*call.body)?)
        };
        let (head, mut body) = response?.into_parts();
        // ureq's limit is exclusive.
        let body = body
            .with_config()
            .limit(REPLY_LIMIT as u64 + 1)
            .read_to_vec()?;
        Ok(Reply {
            status: head.status.as_u16(),
            headers: head.headers,
            body,
        })
    };
    send().map_err(|cause| CallError::Unreachable {
        origin: call.origin.to_string(),
        cause: cause.into(),
    })
}

/// These two settings hold for a caller's own agent too.
fn run(
    agent: &Agent,
    request: ureq::http::Request<impl ureq::AsSendBody>,
) -> Result<ureq::http::Response<ureq::Body>, ureq::Error> {
    agent.run(
        agent
            .configure_request(request)
            .max_redirects(0)
            .http_status_as_error(false)
            .build(),
    )
}
