//! Keeps a signed-in user's responses out of every cache, the browser's included.

use hyper::header::{CACHE_CONTROL, CONTENT_TYPE, HeaderValue};
use hyper::{Response, StatusCode};
use tessera_browser::site_data::may_be_cached;

use super::headers;

/// A cache in front of the gateway obeys these in place of `Cache-Control`.
const OVERRIDES: [&str; 3] = ["cdn-cache-control", "surrogate-control", "x-accel-expires"];

/// Whatever a browser has stored it shows to the next user too: at Back, while it is fresh, or when
/// the application says that its date has not changed.
pub(crate) fn forbid<B>(response: &mut Response<B>) {
    // It names no type, and renews only what was allowed into the cache before.
    let is_renewal = response.status() == StatusCode::NOT_MODIFIED;
    let headers = response.headers_mut();
    let kind = headers::text(headers, &CONTENT_TYPE).unwrap_or_default();
    let is_shared = |directive: &str| match is_renewal {
        true => directive.eq_ignore_ascii_case("public"),
        false => may_be_cached(directive, kind),
    };
    if headers::list(headers, &CACHE_CONTROL).any(is_shared) {
        return;
    }
    let is_raw = headers::list(headers, &CACHE_CONTROL).any(|it| it == "no-transform");
    let directives = match is_raw {
        true => "private, no-store, no-transform",
        false => "private, no-store",
    };
    headers.insert(CACHE_CONTROL, HeaderValue::from_static(directives));
    for name in OVERRIDES {
        headers.remove(name);
    }
}
