//! Errors as the API reports them. The caller is the bank's own portal, so it is told the cause.

use std::fmt::Display;

use actix_web::http::StatusCode;
use serde::Serialize;
use sfi_issuer::Error;

#[derive(Debug, Serialize)]
pub(crate) struct Fault {
    error: Code,
    detail: String,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Code {
    Malformed,
    NotPinned,
    NotFound,
    WrongMethod,
    StaleSignIn,
    TooLarge,
    NotJson,
    UnknownPartner,
    Invalid,
    Unavailable,
}

impl Fault {
    pub(crate) fn new(error: Code, detail: impl Display) -> Self {
        Self {
            error,
            detail: detail.to_string(),
        }
    }

    pub(crate) fn status(&self) -> StatusCode {
        match self.error {
            Code::Malformed => StatusCode::BAD_REQUEST,
            Code::NotPinned => StatusCode::FORBIDDEN,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
            Code::StaleSignIn => StatusCode::CONFLICT,
            Code::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Code::NotJson => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Code::UnknownPartner | Code::Invalid => StatusCode::UNPROCESSABLE_ENTITY,
            Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    /// Logs it, and gives the reply's body. A parser's message may quote a value, such as the
    /// portal's session id, so that one is not logged.
    pub(crate) fn report(&self) -> String {
        let detail = (!matches!(self.error, Code::Malformed)).then_some(&self.detail);
        tracing::warn!(error = ?self.error, detail, "a call failed");
        serde_json::to_string(self).unwrap_or_default()
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        let code = match &error {
            _ if error.is_unavailable() => Code::Unavailable,
            Error::StaleSignIn { .. } => Code::StaleSignIn,
            Error::Keyring(tessera_keyring::Error::UnknownPartner { .. }) => Code::UnknownPartner,
            _ => Code::Invalid,
        };
        Self::new(code, error)
    }
}

impl From<serde_json::Error> for Fault {
    fn from(error: serde_json::Error) -> Self {
        Self::new(Code::Malformed, error)
    }
}
