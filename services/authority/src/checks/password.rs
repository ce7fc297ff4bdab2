//! Passwords, kept as Argon2id hashes (RFC 9106) in PHC strings, which carry their parameters.

use std::sync::LazyLock;
use std::thread;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use tessera_runtime::Limit;

use super::{Attempt, CheckError, IdentityCheck};
use crate::Error;

pub(crate) const NAME: &str = "password";
const MIN_CHARACTERS: usize = 8;
const MAX_BYTES: usize = 1024;

pub(crate) struct Password;

impl IdentityCheck for Password {
    fn name(&self) -> &str {
        NAME
    }

    fn verify(&self, attempt: &Attempt<'_>) -> Result<bool, CheckError> {
        let hash = PasswordHash::new(attempt.record)
            .map_err(|error| format!("the stored hash is damaged: {error}"))?;
        Ok(in_turn(|| Argon2::default().verify_password(attempt.proof, &hash)).is_ok())
    }
}

pub(crate) fn record(password: &str) -> Result<String, Error> {
    if password.chars().count() < MIN_CHARACTERS || password.len() > MAX_BYTES {
        return Err(Error::Setup(format!(
            "a password must have at least {MIN_CHARACTERS} characters, and at most {MAX_BYTES} bytes"
        )));
    }
    let hash: PasswordHash = Argon2::default()
        .hash_password(password.as_bytes())
        .map_err(Error::setup)?;
    Ok(hash.to_string())
}

/// Takes as long as checking a password, so that timing does not tell who is enrolled.
pub(crate) fn pretend(password: &[u8]) {
    let _ = std::hint::black_box(in_turn(|| {
        Argon2::default().hash_password_into(password, &[0; 16], &mut [0; 32])
    }));
}

/// Each hash takes 19 MiB, so no more run than there are cores.
fn in_turn<T>(work: impl FnOnce() -> T) -> T {
    static HASHING: LazyLock<Limit> =
        LazyLock::new(|| Limit::new(thread::available_parallelism().map_or(1, usize::from)));
    let _permit = pollster::block_on(HASHING.take());
    work()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_kept_as_a_salted_argon2id_hash() {
        let (first, second) = (
            record("long enough").unwrap(),
            record("long enough").unwrap(),
        );
        assert!(
            first.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"),
            "{first}"
        );
        assert_ne!(first, second);
        assert!(
            record("seven77")
                .unwrap_err()
                .to_string()
                .contains("at least 8")
        );
    }
}
