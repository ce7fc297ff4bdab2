//! Why a task stopped, and whose fault that is.

use std::error::Error;
use std::fmt::{self, Display};

/// The outcome of an operator's task.
pub type Result<T = (), E = Failure> = std::result::Result<T, E>;

/// A refusal, or else wrong usage or configuration. `?` makes one of any error.
#[derive(Debug)]
pub struct Failure {
    cause: Box<dyn Error + Send + Sync>,
    is_refusal: bool,
}

impl Failure {
    /// Something was refused, or a check failed.
    pub fn refused(cause: impl Display) -> Self {
        Self {
            is_refusal: true,
            ..Self::usage(cause)
        }
    }

    /// Wrong usage or configuration.
    pub fn usage(cause: impl Display) -> Self {
        cause.to_string().into()
    }

    /// Whether something was refused, or a check failed.
    pub fn is_refusal(&self) -> bool {
        self.is_refusal
    }

    /// The error that `?` made this of, if it has that type.
    pub fn cause<E: Error + 'static>(&self) -> Option<&E> {
        self.cause.downcast_ref()
    }
}

impl<E: Into<Box<dyn Error + Send + Sync>>> From<E> for Failure {
    fn from(error: E) -> Self {
        let cause = error.into();
        let is_refusal = match cause.downcast_ref() {
            Some(tessera_audit::Error::File { .. }) => false,
            Some(_) => true,
            None => (cause.downcast_ref()).is_some_and(tessera_keyring::Error::is_refusal),
        };
        Self { cause, is_refusal }
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(&self.cause, f)
    }
}
