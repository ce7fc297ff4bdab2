//! Lengths of time, as operators write them.

use std::fmt;
use std::str::FromStr;

use jiff::{SignedDuration, Span, SpanRelativeTo};
use serde::de::{self, Deserialize, Deserializer, Visitor};

use crate::Error;

/// `"90s"`, `"15m"`, `"1h 30m"`, `"30d"` or a number of seconds; from zero to a hundred years.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Duration(SignedDuration);

const LONGEST: SignedDuration = SignedDuration::from_hours(100 * 366 * 24);

impl Duration {
    /// That many seconds.
    pub(crate) const fn from_secs(seconds: u32) -> Self {
        Self(SignedDuration::from_secs(seconds as i64))
    }

    /// The length of time.
    pub const fn get(self) -> SignedDuration {
        self.0
    }
}

impl FromStr for Duration {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let parsed = match text.trim().parse::<i64>() {
            Ok(seconds) => Ok(SignedDuration::from_secs(seconds)),
            Err(_) => text
                .trim()
                .parse::<Span>()
                .and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours())),
        };
        match parsed {
            Ok(length) if (SignedDuration::ZERO..=LONGEST).contains(&length) => Ok(Self(length)),
            Ok(_) => Err(Error::invalid(
                "duration",
                text,
                "it must be between zero and 100 years",
            )),
            Err(_) => Err(Error::invalid(
                "duration",
                text,
                "write it like 90s, 15m, 8h or 30d",
            )),
        }
    }
}

impl fmt::Display for Duration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#}", self.0)
    }
}

impl<'de> Deserialize<'de> for Duration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TextOrSeconds)
    }
}

/// A duration that is not zero, which would switch a defence off or everyone out.
#[derive(Clone, Copy, Debug, serde::Deserialize)]
#[serde(try_from = "Duration")]
pub(super) struct Period(SignedDuration);

pub(super) fn or_minutes(period: Option<Period>, minutes: i64) -> SignedDuration {
    period.map_or(SignedDuration::from_mins(minutes), |Period(set)| set)
}

impl TryFrom<Duration> for Period {
    type Error = &'static str;

    fn try_from(duration: Duration) -> Result<Self, Self::Error> {
        if duration.get().is_zero() {
            return Err("it must be longer than zero");
        }
        Ok(Self(duration.get()))
    }
}

struct TextOrSeconds;

impl Visitor<'_> for TextOrSeconds {
    type Value = Duration;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a duration like \"90s\", \"15m\", \"8h\" or \"30d\"")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Duration, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_i64<E: de::Error>(self, seconds: i64) -> Result<Duration, E> {
        self.visit_str(&seconds.to_string())
    }

    fn visit_u64<E: de::Error>(self, seconds: u64) -> Result<Duration, E> {
        self.visit_str(&seconds.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_units_and_bare_seconds() {
        for (text, seconds) in [
            ("90", 90),
            ("90s", 90),
            ("15m", 900),
            ("1h 30m", 5400),
            ("2 days", 172_800),
            ("0s", 0),
        ] {
            assert_eq!(
                text.parse::<Duration>().unwrap(),
                Duration::from_secs(seconds)
            );
        }
    }

    #[test]
    fn refuses_the_negative_the_vague_and_the_endless() {
        for text in ["-1s", "1 month", "soon", "", "9223372036854775807"] {
            assert!(text.parse::<Duration>().is_err(), "{text}");
        }
    }
}
