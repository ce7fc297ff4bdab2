//! A reply in the form that is kept for retries.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{HeaderValue, SET_COOKIE};
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};

/// Header values and the body are in base64.
#[derive(Serialize, Deserialize)]
struct Kept {
    status: u16,
    headers: Vec<(String, String)>,
    body: String,
}

/// Cookies are left out: whoever replays a payment must not gain a session by it.
pub(super) fn keep(head: &HttpResponse<()>, body: &[u8]) -> String {
    let headers = head
        .headers()
        .iter()
        .filter(|(name, _)| **name != SET_COOKIE);
    let kept = Kept {
        status: head.status().as_u16(),
        headers: headers
            .map(|(name, value)| (name.to_string(), STANDARD.encode(value)))
            .collect(),
        body: STANDARD.encode(body),
    };
    serde_json::json!(kept).to_string()
}

pub(super) fn restore(kept: &str) -> Option<HttpResponse> {
    let kept: Kept = serde_json::from_str(kept).ok()?;
    let mut response = HttpResponse::build(StatusCode::from_u16(kept.status).ok()?);
    for (name, value) in kept.headers {
        response.append_header((
            name,
            HeaderValue::from_bytes(&STANDARD.decode(value).ok()?).ok()?,
        ));
    }
    Some(response.body(STANDARD.decode(kept.body).ok()?))
}
