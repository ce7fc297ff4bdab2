//! Password hashes in the forms that applications read.
//!
//! A temporary password is 128 random bits, so a fast hash gives nothing away.

use std::num::NonZeroU32;

use argon2::Argon2;
use argon2::password_hash::PasswordHasher as _;
use aws_lc_rs::pbkdf2;
use base64::prelude::*;
use serde::Deserialize;
use tessera_keyring::Digest;
use zeroize::Zeroizing;

const DJANGO_ROUNDS: NonZeroU32 = NonZeroU32::MIN.saturating_add(999);

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Scheme {
    Ssha,
    Ssha256,
    Sha256,
    Django,
    Argon2id,
}

impl Scheme {
    pub(crate) fn hash(self, password: &str) -> Result<String, String> {
        self.hash_with(password, &hex::encode(tessera_keyring::random::<12>()))
    }

    fn hash_with(self, password: &str, salt: &str) -> Result<String, String> {
        let salted = |label: &str, digest: Digest| {
            let hash = digest.hash(Zeroizing::new([password, salt].concat()).as_bytes());
            let value = BASE64_STANDARD.encode([hash.as_ref(), salt.as_bytes()].concat());
            format!("{{{label}}}{value}")
        };
        Ok(match self {
            Self::Ssha => salted("SSHA", Digest::Sha1),
            Self::Ssha256 => salted("SSHA256", Digest::Sha256),
            Self::Sha256 => hex::encode(Digest::Sha256.hash(password.as_bytes())),
            Self::Django => {
                let mut hash = [0; 32];
                let algorithm = pbkdf2::PBKDF2_HMAC_SHA256;
                pbkdf2::derive(
                    algorithm,
                    DJANGO_ROUNDS,
                    salt.as_bytes(),
                    password.as_bytes(),
                    &mut hash,
                );
                format!(
                    "pbkdf2_sha256${DJANGO_ROUNDS}${salt}${}",
                    BASE64_STANDARD.encode(hash)
                )
            }
            Self::Argon2id => {
                let hash = Argon2::default().hash_password(password.as_bytes());
                hash.map_err(|error| error.to_string())?.to_string()
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected values are from Python's hashlib.
    #[test]
    fn each_scheme_writes_the_form_its_readers_expect() {
        for (scheme, expected) in [
            (Scheme::Ssha, "{SSHA}gVK8WC9YyFT1gMsQHTGCgT3sSv5zYWx0"),
            (
                Scheme::Ssha256,
                "{SSHA256}+E+iFJ27Yu1ODPH1UNKUmzOmUT06dwfghQJRHHnMsO5zYWx0",
            ),
            (
                Scheme::Sha256,
                "2bb80d537b1da3e38bd30361aa855686bde0eacd7162fef6a25fe97bf527a25b",
            ),
            (
                Scheme::Django,
                "pbkdf2_sha256$1000$salt$qN+JnzxPIE2WfgrWPAkph8EAVeuwF7PZ0ordIY1Peq0=",
            ),
        ] {
            assert_eq!(scheme.hash_with("secret", "salt").unwrap(), expected);
        }
        assert!(
            Scheme::Argon2id
                .hash("secret")
                .unwrap()
                .starts_with("$argon2id$v=19$")
        );
    }
}
