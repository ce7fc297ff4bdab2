//! One-time codes (RFC 6238) as authenticator apps make them: HMAC-SHA-1, 6 digits, 30 seconds.

use std::fmt;
use std::str::FromStr;
use std::sync::{Mutex, PoisonError};

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::hmac;
use data_encoding::BASE32_NOPAD;
use jiff::Timestamp;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tessera_keyring::random;
use zeroize::Zeroizing;

use super::{Attempt, CheckError, IdentityCheck};
use crate::Error;

pub(crate) const NAME: &str = "totp";
const STEP_SECONDS: i64 = 30;

/// The secret that an authority and a user's authenticator app share.
#[derive(Clone)]
pub struct TotpSecret(Zeroizing<Vec<u8>>);

impl TotpSecret {
    /// A new secret of 160 bits.
    pub fn random() -> Self {
        Self(Zeroizing::new(random::<20>().to_vec()))
    }

    /// The form that people type into an app.
    pub fn base32(&self) -> Zeroizing<String> {
        Zeroizing::new(BASE32_NOPAD.encode(&self.0))
    }

    /// The form that apps read from a QR code.
    pub fn uri(&self, authority: &str, user: &str) -> Zeroizing<String> {
        let [authority, user] =
            [authority, user].map(|text| utf8_percent_encode(text, NON_ALPHANUMERIC));
        Zeroizing::new(format!(
            "otpauth://totp/{authority}:{user}?secret={}&issuer={authority}",
            *self.base32()
        ))
    }

    /// The code that an app shows at `time`.
    pub fn code(&self, time: Timestamp) -> String {
        self.code_of(time.as_second().div_euclid(STEP_SECONDS))
    }

    /// RFC 4226, section 5.3.
    fn code_of(&self, step: i64) -> String {
        let tag = hmac::sign(
            &hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, &self.0),
            &step.to_be_bytes(),
        );
        let offset = tag
            .as_ref()
            .last()
            .map_or(0, |byte| usize::from(byte & 0xf));
        let number = tag
            .as_ref()
            .iter()
            .skip(offset)
            .take(4)
            .fold(0, |number, byte| number << 8 | u32::from(*byte));
        format!("{:06}", (number & 0x7fff_ffff) % 1_000_000)
    }
}

/// Reads base32 in either case, with or without spaces and padding.
impl FromStr for TotpSecret {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let digits = text
            .bytes()
            .filter(|byte| !byte.is_ascii_whitespace() && *byte != b'=');
        let digits = Zeroizing::new(
            digits
                .map(|byte| byte.to_ascii_uppercase())
                .collect::<Vec<_>>(),
        );
        let secret = BASE32_NOPAD
            .decode(&digits)
            .ok()
            .map(Zeroizing::new)
            .filter(|secret| secret.len() >= 16);
        secret
            .map(Self)
            .ok_or_else(|| Error::setup("a TOTP secret is 128 bits or more in base32"))
    }
}

impl fmt::Debug for TotpSecret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("TotpSecret(..)")
    }
}

/// The lock makes using a code up and noting who used it one step.
#[derive(Default)]
pub(crate) struct Totp(Mutex<()>);

impl IdentityCheck for Totp {
    fn name(&self) -> &str {
        NAME
    }

    /// A code certifies one client key. That client may show it again for another of the
    /// policy's quorums, which gains nobody else anything.
    fn verify(&self, attempt: &Attempt<'_>) -> Result<bool, CheckError> {
        let secret: TotpSecret = attempt.record.parse()?;
        let typed: Vec<u8> = attempt
            .proof
            .iter()
            .copied()
            .filter(|byte| !byte.is_ascii_whitespace())
            .collect();
        let current = attempt.now.as_second().div_euclid(STEP_SECONDS);
        let fits =
            |step: &i64| verify_slices_are_equal(secret.code_of(*step).as_bytes(), &typed).is_ok();
        let Some(step) = (current - 1..=current + 1).rfind(fits) else {
            return Ok(false);
        };

        let (store, scope) = (attempt.store, format!("totp:{}", attempt.user));
        let (spent, client) = (
            format!("{scope}:{step}"),
            attempt.statement.client_key()?.fingerprint().to_string(),
        );
        let forgotten = Timestamp::from_second((step + 2) * STEP_SECONDS)?;
        let _one_at_a_time = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if !store.use_once(&scope, &step.to_string(), forgotten)? {
            return Ok(store.pending(&spent, attempt.now)? == Some(client));
        }
        store.put_pending(&spent, &client, forgotten)?;
        // Earlier codes that are still in the window may have been seen over a shoulder.
        for earlier in current - 1..step {
            store.use_once(&scope, &earlier.to_string(), forgotten)?;
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_agree_with_the_vectors_of_rfc_6238() {
        let secret = TotpSecret(Zeroizing::new(b"12345678901234567890".to_vec()));
        for (second, code) in [
            (59, "287082"),
            (1_111_111_109, "081804"),
            (1_234_567_890, "005924"),
            (20_000_000_000, "353130"),
        ] {
            assert_eq!(secret.code(Timestamp::from_second(second).unwrap()), code);
        }
    }

    #[test]
    fn a_name_cannot_add_a_parameter_to_the_uri() {
        let secret: TotpSecret = "aaaa aaaa aaaa aaaa aaaa aaaa aaaa aaaa".parse().unwrap();
        let expected = format!(
            "otpauth://totp/A1:a%3Fsecret%3Db?secret={}&issuer=A1",
            "A".repeat(32)
        );
        assert_eq!(*secret.uri("A1", "a?secret=b"), expected);
    }
}
