//! Talking with the person at the terminal, when there is one.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use tessera_keyring::{Error, Password, Secrets};
use zeroize::Zeroizing;

use crate::{Failure, Result};

/// Whether someone can be asked.
pub fn is_present() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// Fails unless someone can be asked, and says what to do `instead`.
pub fn require(instead: &str) -> Result {
    let absent = || Failure::usage(format!("there is no terminal to ask on; {instead}"));
    is_present().then_some(()).ok_or_else(absent)
}

/// Whether results go to a screen.
pub fn shows_output() -> bool {
    io::stdout().is_terminal()
}

/// Writes a line to standard error.
pub fn tell(message: impl Display) {
    // With standard error closed there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{message}");
}

/// Asks for one line.
pub fn ask(question: &str) -> Result<String> {
    write!(io::stderr(), "{question} ")?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).map_err(unreadable)?;
    Ok(answer.trim().to_owned())
}

/// Goes on only after a plain yes.
pub fn confirm(question: &str) -> Result {
    match ask(&format!("{question} [y/N]"))?.to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err(Failure::refused("not confirmed; nothing was changed")),
    }
}

/// Asks without showing what is typed.
pub fn secret(prompt: &str) -> Result<Zeroizing<String>> {
    let typed = rpassword::prompt_password(format!("{prompt}: "));
    typed.map(Zeroizing::new).map_err(unreadable)
}

/// Asks twice for a new password.
pub fn new_secret(prompt: &str) -> Result<Zeroizing<String>> {
    let first = secret(prompt)?;
    if first.is_empty() || first != secret("The same again")? {
        return Err(Failure::usage("the passwords are empty or differ"));
    }
    Ok(first)
}

/// Asks for the password of a key.
pub fn password(prompt: &str) -> Result<Password> {
    Ok(Password::new(secret(prompt)?.as_str()))
}

/// Runs `action`, and again with the directory's password or PIN if it lacked one and someone can
/// be asked. No lock is held during the question.
pub fn with_secrets<T>(mut action: impl FnMut(&Secrets) -> Result<T>) -> Result<T> {
    let mut secrets = Secrets::default();
    loop {
        let outcome = action(&secrets);
        match outcome.as_ref().err().and_then(Failure::cause) {
            Some(Error::KeyPasswordNeeded) if is_present() => {
                secrets.key_password = Some(password("Password of the directory's keys")?);
            }
            Some(Error::HsmPinNeeded) if is_present() => {
                secrets.hsm_pin = Some(password("PIN of the PKCS#11 token")?);
            }
            _ => return outcome,
        }
    }
}

fn unreadable(error: io::Error) -> Failure {
    Failure::usage(format!("cannot read from the terminal: {error}"))
}
