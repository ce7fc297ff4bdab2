//! Why a request was not served: a plain page for the user, and the cause for the log.

use std::fmt::Display;

use tessera_browser::{Page, Reference, Reply};

use crate::service::Service;

#[derive(Debug)]
pub(crate) struct Problem {
    kind: Kind,
    detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    BadRequest,
    SessionEnded,
    Forbidden,
    NoAccount,
    NotFound,
    Method,
    NotRepeated,
    Unreachable,
    Unavailable,
    TimedOut,
}

impl Problem {
    pub(crate) fn new(kind: Kind, detail: impl Display) -> Self {
        Self {
            kind,
            detail: detail.to_string(),
        }
    }

    pub(crate) fn bad_request(detail: impl Display) -> Self {
        Self::new(Kind::BadRequest, detail)
    }

    pub(crate) fn session_ended() -> Self {
        Self::new(Kind::SessionEnded, "the session ended during the request")
    }

    pub(crate) fn forbidden(detail: impl Display) -> Self {
        Self::new(Kind::Forbidden, detail)
    }

    pub(crate) fn no_account(detail: impl Display) -> Self {
        Self::new(Kind::NoAccount, detail)
    }

    pub(crate) fn unreachable(detail: impl Display) -> Self {
        Self::new(Kind::Unreachable, detail)
    }

    pub(crate) fn unavailable(detail: impl Display) -> Self {
        Self::new(Kind::Unavailable, detail)
    }

    pub(crate) fn detail(&self) -> &str {
        &self.detail
    }

    /// Logs the cause under a new reference, which is all that a page tells of it.
    pub(crate) fn log(&self, application: Option<&str>) -> Reference {
        let (reference, detail, status) = (Reference::random(), &self.detail, self.wording().0);
        match status {
            404 => tracing::debug!(%reference, status, detail, "not served"),
            ..500 => tracing::warn!(%reference, status, application, detail, "not served"),
            _ => tracing::error!(%reference, status, application, detail, "not served"),
        }
        reference
    }

    /// Logs the cause, and gives the page. `again` is where the user can try once more.
    pub(crate) fn reply(
        &self,
        service: &Service,
        application: Option<&str>,
        again: Option<&str>,
    ) -> Reply {
        let (status, title, text) = self.wording();
        let mut page =
            Page::new(service.directory().name(), title, text).reference(self.log(application));
        let may_pass = status >= 500 || matches!(self.kind, Kind::SessionEnded | Kind::NotRepeated);
        if let Some(url) = again.filter(|_| may_pass) {
            page = page.link("Try again", url);
        }
        let home = format!("{}/tessera/", service.config.url.origin());
        page.link("Your applications", &home).reply(status)
    }

    fn wording(&self) -> (u16, &'static str, &'static str) {
        match self.kind {
            Kind::BadRequest => (
                400,
                "That request is not valid",
                "Check the address and try again.",
            ),
            Kind::SessionEnded => (403, "Your session has ended", "Please sign in again."),
            Kind::Forbidden => (
                403,
                "You cannot open this",
                "Your sign-in does not give access to it.",
            ),
            Kind::NoAccount => (
                403,
                "The application did not let you in",
                "You may have no account there, or no right to this page.",
            ),
            Kind::NotFound => (
                404,
                "There is nothing here",
                "Check the address and try again.",
            ),
            Kind::Method => (
                405,
                "That request is not allowed",
                "The gateway does not pass it on.",
            ),
            Kind::NotRepeated => (
                409,
                "Please try that again",
                "The application had signed you out, so your last action may not have been carried out. Go back, reload the page and check.",
            ),
            Kind::Unreachable => (
                502,
                "The application cannot be reached",
                "Please try again in a few minutes.",
            ),
            Kind::Unavailable => (
                503,
                "Temporarily unavailable",
                "The fault is ours. Please try again in a few minutes.",
            ),
            Kind::TimedOut => (
                504,
                "The application did not answer in time",
                "Please try again in a few minutes.",
            ),
        }
    }
}

impl From<tessera_store::Error> for Problem {
    fn from(error: tessera_store::Error) -> Self {
        Self::unavailable(error)
    }
}

impl From<asp_receiver::Error> for Problem {
    fn from(error: asp_receiver::Error) -> Self {
        Self::unavailable(error)
    }
}

impl From<tessera_runtime::Lost> for Problem {
    fn from(error: tessera_runtime::Lost) -> Self {
        Self::unavailable(error)
    }
}
