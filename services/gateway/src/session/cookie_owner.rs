//! Whose an application's cookies in a browser are.
//!
//! They outlast a logout, and many applications believe their own session cookie over a header or
//! a password. The next user of that browser would then be taken for the last. So a mark is set
//! beside them, on the same path, and beside another user's mark they are withheld and deleted.

use std::collections::BTreeSet;

use hyper::header::{COOKIE, SET_COOKIE};
use hyper::{HeaderMap, Request, Uri};
use tessera_browser::cookies::LONGEST;

use super::ActiveSession;
use crate::config::Application;
use crate::problem::Problem;
use crate::proxy::cookies::{SetCookie, default_path, is_tesseras, sent, set_first};
use crate::proxy::{Place, headers};
use crate::service::keyed_tag;

/// Its value is the user's tag, `:` and its own path, which a browser does not otherwise tell.
const MARK: &str = "tessera-owner";
/// As many as RFC 6265 §6.1 asks a browser to keep for one host.
const MAX_COOKIES: usize = 50;
const MAX_PATHS: usize = 4;

pub(crate) struct CookieOwner<'a> {
    place: &'a Place,
    asked: Uri,
    /// The `Set-Cookie` values that delete another user's cookies.
    deletions: Vec<Vec<u8>>,
}

impl<'a> CookieOwner<'a> {
    /// Takes another user's cookies out of a request. Cookies that the gateway keeps go with
    /// their session, and need none of this.
    pub(crate) fn check<B>(
        session: &ActiveSession,
        application: &'a Application,
        request: &mut Request<B>,
    ) -> Option<Self> {
        if application.keeps_cookies {
            return None;
        }
        let (place, cookies) = (&application.place, request.headers());
        let others = marks(cookies)
            .filter(|(owner, path)| place.within(path).is_some() && *owner != tag(session));
        let mut deletions = Vec::new();
        for (_, path) in others.take(MAX_PATHS) {
            let rest = format!("=; Path={path}; Max-Age=0{}", secure(place));
            let names = sent(cookies).map(|(name, _)| name);
            let names = names.filter(|name| !is_tesseras(name)).take(MAX_COOKIES);
            for name in names.chain([MARK.as_bytes()]) {
                deletions.push([name, rest.as_bytes()].concat());
            }
        }
        if !deletions.is_empty() {
            request.headers_mut().remove(COOKIE);
        }
        Some(Self {
            place,
            asked: request.uri().clone(),
            deletions,
        })
    }

    /// Marks the cookies that a response sets. Deletions go first, so that those cookies win.
    pub(crate) fn record(
        self,
        session: &ActiveSession,
        response: &mut HeaderMap,
    ) -> Result<(), Problem> {
        // An attribute cannot hold a `;`.
        let folder = default_path(self.asked.path().split(';').next().unwrap_or_default());
        let own = response.get_all(SET_COOKIE).iter();
        let paths = own.map(|line| SetCookie::parse(line.as_bytes()).and_then(|it| it.path()));
        let paths =
            BTreeSet::from_iter(paths.map(|it| it.map_or_else(|| folder.into(), String::from)));
        let deletions = self.deletions.into_iter().map(headers::value);
        set_first(response, deletions.collect::<Result<_, _>>()?);
        for path in paths {
            let (owner, secure, life) = (tag(session), secure(self.place), LONGEST.as_secs());
            let flags = format!("Max-Age={life}; HttpOnly; SameSite=Lax{secure}");
            let mark = format!("{MARK}={owner}:{path}; Path={path}; {flags}");
            response.append(SET_COOKIE, headers::value(mark)?);
        }
        Ok(())
    }
}

/// The tag and path of each mark in a request.
fn marks(headers: &HeaderMap) -> impl Iterator<Item = (&str, &str)> {
    sent(headers).filter_map(|(_, pair)| {
        let value = pair.strip_prefix(MARK.as_bytes())?.strip_prefix(b"=")?;
        std::str::from_utf8(value).ok()?.split_once(':')
    })
}

/// It is keyed, so that it does not tell the next user who the last was.
fn tag(session: &ActiveSession) -> String {
    let text = ["gateway cookie owner ", &session.person().account].concat();
    keyed_tag(&session.service.directory(), &text)
}

fn secure(place: &Place) -> &'static str {
    if place.is_https() { "; Secure" } else { "" }
}
