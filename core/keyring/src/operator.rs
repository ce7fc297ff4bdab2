//! Who runs this program.

use std::process::Command;

/// The login name of whoever runs this program; under `sudo`, that of the person behind it.
pub fn operator() -> String {
    let from_system = || String::from_utf8(Command::new("whoami").output().ok()?.stdout).ok();
    let name = ["SUDO_USER", "USER", "LOGNAME", "USERNAME"]
        .into_iter()
        .find_map(|variable| std::env::var(variable).ok().filter(|name| !name.is_empty()))
        .or_else(from_system);
    name.map(|name| name.trim().to_owned())
        .filter(|name| !name.is_empty())
        .unwrap_or_else(|| "unknown".to_owned())
}
