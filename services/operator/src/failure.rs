//! Why a command stopped, sorted by the exit status it earns.

use std::fmt::{self, Display};
use std::process::ExitCode;

/// A message for standard error and an exit status.
#[derive(Debug)]
pub(crate) struct Failure {
    message: String,
    status: u8,
}

impl Failure {
    /// Something was refused, or a check failed: status 1.
    pub(crate) fn refused(cause: impl Display) -> Self {
        Self {
            message: cause.to_string(),
            status: 1,
        }
    }

    /// Wrong usage or configuration: status 2.
    pub(crate) fn usage(cause: impl Display) -> Self {
        Self {
            message: cause.to_string(),
            status: 2,
        }
    }

    pub(crate) fn status(&self) -> ExitCode {
        ExitCode::from(self.status)
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}
