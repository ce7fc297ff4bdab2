//! Talking with the operator, when there is one.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use tessera_keyring::Password;

use crate::failure::{Failure, Result};

pub(crate) fn is_present() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

pub(crate) fn shows_output() -> bool {
    io::stdout().is_terminal()
}

pub(crate) fn tell(message: impl Display) {
    // With standard error closed there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{message}");
}

pub(crate) fn ask(question: &str) -> Result<String> {
    write!(io::stderr(), "{question} ")?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    Ok(answer.trim().to_owned())
}

/// Goes on only after a plain yes.
pub(crate) fn confirm(question: &str) -> Result<()> {
    match ask(&format!("{question} [y/N]"))?.to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err(Failure::refused("not confirmed; nothing was changed")),
    }
}

pub(crate) fn password(prompt: &str) -> Result<Password> {
    Ok(Password::new(rpassword::prompt_password(format!(
        "{prompt}: "
    ))?))
}

pub(crate) fn new_password(prompt: &str) -> Result<Password> {
    let first = password(prompt)?;
    if first.is_empty() || first != password("The same again")? {
        return Err(Failure::usage("the passwords are empty or differ"));
    }
    Ok(first)
}
