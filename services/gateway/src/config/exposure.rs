//! Access is decided by an application's `url`, so no other `url` may lead to its upstream.

use std::net::IpAddr;

use percent_encoding::percent_decode_str;

use super::Application;
use crate::proxy::Place;

/// Refuses an application through which users would reach another that does not admit them.
pub(super) fn check(outer: &Application, all: &[Application]) -> Result<(), String> {
    for inner in all.iter().filter(|it| !it.is_public()) {
        let Some((around, inside)) = outer.upstream.as_ref().zip(inner.upstream.as_ref()) else {
            continue;
        };
        // Name-based virtual hosts: each is told its own `Host`, which no client can change.
        if around.host == outer.place.host
            && inside.host == inner.place.host
            && server(&outer.place).0 != server(&inner.place).0
        {
            continue;
        }
        let (around, inside) = (&around.place, &inside.place);
        if server(around) != server(inside) || !path(inside).starts_with(&path(around)) {
            continue;
        }
        let who = if outer.is_public() {
            "anyone could reach it without signing in"
        // One application may be offered whole to two groups of users.
        } else if path(inside) != path(around) && admits_more(outer, inner) {
            "users who are not in its `from` could reach it"
        } else {
            continue;
        };
        return Err(format!(
            "this contains the upstream of {}, {}, so {who} at {}; name a path that does not, \
             or another port",
            inner.name,
            inside.url(),
            outer.place.url()
        ));
    }
    Ok(())
}

fn admits_more(outer: &Application, inner: &Application) -> bool {
    match &outer.from {
        Some(sources) => sources.iter().any(|source| !inner.admits(source)),
        None => inner.from.is_some(),
    }
}

/// One server may answer at every name and address of this machine.
fn server(place: &Place) -> (&str, u16) {
    let host = place.hostname.trim_end_matches('.');
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    let is_local = match address.map(|it| it.to_canonical()) {
        Ok(address) => address.is_loopback() || address.is_unspecified(),
        Err(_) => host.rsplit('.').next() == Some("localhost"),
    };
    (if is_local { "localhost" } else { host }, place.port)
}

/// Servers decode a path, and some ignore its case.
fn path(place: &Place) -> String {
    let decoded = percent_decode_str(&place.prefix).decode_utf8_lossy();
    decoded.to_lowercase()
}
