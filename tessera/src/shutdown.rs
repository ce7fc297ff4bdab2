//! Waiting to be told to stop.

use actix_web::rt::{System, signal};

use crate::failure::Failure;

/// Runs `announce`, then blocks until Ctrl-C or SIGTERM. The signals are caught first, so one
/// sent as soon as the announcement is read still ends the process in good order.
#[cfg(unix)]
pub(crate) fn wait_after(announce: impl FnOnce() -> Result<(), Failure>) -> Result<(), Failure> {
    use signal::unix::{SignalKind, signal};

    System::new().block_on(async {
        let mut interrupt = signal(SignalKind::interrupt()).map_err(Failure::usage)?;
        let mut terminate = signal(SignalKind::terminate()).map_err(Failure::usage)?;
        announce()?;
        tokio::select! {
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
        }
    })
}

/// Runs `announce`, then blocks until Ctrl-C.
#[cfg(not(unix))]
pub(crate) fn wait_after(announce: impl FnOnce() -> Result<(), Failure>) -> Result<(), Failure> {
    announce()?;
    System::new()
        .block_on(signal::ctrl_c())
        .map_err(Failure::usage)
}
