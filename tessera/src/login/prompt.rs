//! Asking the person at the terminal.

use std::io::{self, IsTerminal};

use tessera_keyring::Fingerprint;
use zeroize::Zeroizing;

use crate::failure::Failure;

pub(crate) fn require_terminal(instead: &str) -> Result<(), Failure> {
    is_terminal()
        .then_some(())
        .ok_or_else(|| Failure::usage(format!("there is no terminal to ask on; {instead}")))
}

pub(crate) fn line(question: &str) -> Result<String, Failure> {
    eprint!("{question}");
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).map_err(unreadable)?;
    Ok(answer.trim().to_owned())
}

pub(crate) fn secret(question: &str) -> Result<Zeroizing<String>, Failure> {
    rpassword::prompt_password(question)
        .map(Zeroizing::new)
        .map_err(unreadable)
}

/// The person must bring the fingerprint. Shown one to agree to, they would agree to an impostor's.
pub(super) fn fingerprint_of(authority: &str) -> Result<Option<Fingerprint>, Failure> {
    if !is_terminal() {
        return Ok(None);
    }
    let typed = line(&format!(
        "The fingerprint that {authority} gave you when you enrolled (Enter to skip): "
    ))?;
    (!typed.is_empty())
        .then(|| typed.parse().map_err(Failure::usage))
        .transpose()
}

fn is_terminal() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

fn unreadable(error: io::Error) -> Failure {
    Failure::usage(format!("cannot read from the terminal: {error}"))
}
