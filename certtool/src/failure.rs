//! Why a command stopped, sorted by the exit status it earns.

use std::process::ExitCode;
use std::{fmt, io};

#[derive(Debug)]
pub(crate) enum Failure {
    /// Something was refused, or a check failed.
    Refused(String),
    /// Wrong usage or configuration.
    Usage(String),
    /// Either, and kept whole so that a missing password can be asked for.
    Keyring(tessera_keyring::Error),
}

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

impl Failure {
    pub(crate) fn refused(cause: impl ToString) -> Self {
        Self::Refused(cause.to_string())
    }

    pub(crate) fn usage(cause: impl ToString) -> Self {
        Self::Usage(cause.to_string())
    }

    pub(crate) fn status(&self) -> ExitCode {
        match self {
            Self::Refused(_) => ExitCode::from(1),
            Self::Keyring(error) if error.is_refusal() => ExitCode::from(1),
            Self::Usage(_) | Self::Keyring(_) => ExitCode::from(2),
        }
    }
}

impl From<tessera_keyring::Error> for Failure {
    fn from(error: tessera_keyring::Error) -> Self {
        Self::Keyring(error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::usage(error)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(message) | Self::Usage(message) => f.write_str(message),
            Self::Keyring(error)
                if matches!(error.cause(), tessera_keyring::Error::PasswordNeeded) =>
            {
                write!(f, "{error}; use --password-file or --password-env")
            }
            Self::Keyring(error) => error.fmt(f),
        }
    }
}
