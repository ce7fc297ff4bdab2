//! When a statement holds.

use std::fmt;

use jiff::{SignedDuration, Timestamp};

use crate::{Error, Sexp};

/// A period that includes its start and excludes its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Validity {
    start: Timestamp,
    end: Timestamp,
}

impl Validity {
    /// No limit at either end.
    pub const ALWAYS: Self = Self {
        start: Timestamp::MIN,
        end: Timestamp::MAX,
    };

    /// From `start` until just before `end`.
    pub fn new(start: Timestamp, end: Timestamp) -> Self {
        Self { start, end }
    }

    /// Until just before `end`.
    pub fn until(end: Timestamp) -> Self {
        Self {
            end,
            ..Self::ALWAYS
        }
    }

    /// For `length` from `now`, in whole seconds, and from 30 seconds earlier for a verifier whose clock is behind.
    pub fn starting(now: Timestamp, length: SignedDuration) -> Self {
        let after = |seconds: i64| {
            let beyond = if seconds < 0 {
                Timestamp::MIN
            } else {
                Timestamp::MAX
            };
            Timestamp::from_second(now.as_second().saturating_add(seconds)).unwrap_or(beyond)
        };
        Self {
            start: after(-30),
            end: after(length.as_secs()),
        }
    }

    /// The first instant, unless there is no such limit.
    pub fn start(&self) -> Option<Timestamp> {
        (self.start != Timestamp::MIN).then_some(self.start)
    }

    /// The first instant after the period, unless there is no such limit.
    pub fn end(&self) -> Option<Timestamp> {
        (self.end != Timestamp::MAX).then_some(self.end)
    }

    /// Whether `time` is in the period.
    pub fn contains(&self, time: Timestamp) -> bool {
        self.start <= time && time < self.end
    }

    /// The time in both periods, which may be none.
    pub fn intersect(&self, other: &Self) -> Self {
        Self {
            start: self.start.max(other.start),
            end: self.end.min(other.end),
        }
    }

    pub(crate) fn is_over(&self, now: Timestamp) -> bool {
        self.end <= now
    }

    pub(crate) fn from_sexp(sexp: &Sexp) -> Result<Self, Error> {
        const FORM: &str = "(valid [(from TIME)] [(until TIME)])";
        let time = |limit: &Sexp, word: &str| -> Result<Timestamp, Error> {
            limit
                .field(word, FORM)?
                .text()?
                .parse()
                .map_err(|_| limit.unexpected("an RFC 3339 time"))
        };
        match sexp.fields("valid") {
            Some([]) => Ok(Self::ALWAYS),
            Some([end]) if end.fields("until").is_some() => Ok(Self::until(time(end, "until")?)),
            Some([start]) => Ok(Self::new(time(start, "from")?, Timestamp::MAX)),
            Some([start, end]) => Ok(Self::new(time(start, "from")?, time(end, "until")?)),
            _ => Err(sexp.unexpected(FORM)),
        }
    }

    pub(crate) fn to_sexp(self) -> Sexp {
        let limit = |(word, time): (&str, Option<Timestamp>)| {
            Some(Sexp::form(word, [Sexp::atom(time?.to_string())]))
        };
        Sexp::form(
            "valid",
            [("from", self.start()), ("until", self.end())]
                .into_iter()
                .filter_map(limit),
        )
    }
}

impl fmt::Display for Validity {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.start(), self.end()) {
            _ if self.start >= self.end => out.write_str("at no time"),
            (Some(start), Some(end)) => write!(out, "from {start} until {end}"),
            (Some(start), None) => write!(out, "from {start} on"),
            (None, Some(end)) => write!(out, "until {end}"),
            (None, None) => out.write_str("at any time"),
        }
    }
}
