//! Reading a command's input and writing its results.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

pub use tessera_keyring::printable;
use zeroize::Zeroizing;

use crate::{Failure, Result};

/// Reads a file, or standard input for `-`. It stops one byte past `limit`, so that whoever
/// enforces the limit sees it broken without the rest having been held in memory.
pub fn read(path: &Path, limit: usize) -> Result<Zeroizing<Vec<u8>>> {
    // Room for any key, so that growing leaves no copy of one behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(16 << 10));
    let most = limit as u64 + 1;
    let read = match path == "-" {
        true => io::stdin().take(most).read_to_end(&mut bytes),
        false => File::open(path).and_then(|file| file.take(most).read_to_end(&mut bytes)),
    };
    read.map_err(|error| format!("cannot read {}: {error}", name_of(path).display()))?;
    Ok(bytes)
}

/// Like [`read`], for a caller with no limit of its own to enforce.
pub fn read_whole(path: &Path, limit: usize) -> Result<Zeroizing<Vec<u8>>> {
    let (bytes, name) = (read(path, limit)?, name_of(path).display());
    if bytes.len() > limit {
        return Err(Failure::usage(format!(
            "{name} is too large: the limit is {} MiB",
            limit >> 20
        )));
    }
    Ok(bytes)
}

/// Reads a password from the first line of a file, or of standard input for `-`.
pub fn read_password(path: &Path) -> Result<Zeroizing<String>> {
    let text = Zeroizing::new(tessera_keyring::decode_text(&read_whole(path, 4 << 20)?)?);
    Ok(text.lines().next().unwrap_or_default().to_owned().into())
}

/// What messages call an input.
pub fn name_of(path: &Path) -> &Path {
    if path == "-" {
        Path::new("standard input")
    } else {
        path
    }
}

/// Writes results. A reader that has gone away, as `head` does, is no failure.
pub fn write(bytes: &[u8]) -> Result {
    let mut out = io::stdout().lock();
    match out.write_all(bytes).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::usage(format!(
            "cannot write to standard output: {error}"
        ))),
        _ => Ok(()),
    }
}

/// Writes one line of results.
pub fn print(line: impl Display) -> Result {
    write(Zeroizing::new(format!("{line}\n")).as_bytes())
}

/// Writes the result of a command run with `--json`.
pub fn print_json(value: &impl serde::Serialize) -> Result {
    print(serde_json::to_string_pretty(value)?)
}
