//! Ranges of strings under SPKI's five orderings.

use std::cmp::Ordering;
use std::sync::Arc;

use jiff::{Timestamp, civil, tz::TimeZone};

/// The strings that have a value under `order`, and lie within the limits.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Range {
    pub(super) order: Order,
    pub(super) low: Option<Limit>,
    pub(super) high: Option<Limit>,
}

/// Its text always has a value under the range's ordering.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Limit {
    pub(super) text: Arc<[u8]>,
    pub(super) inclusive: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Order {
    /// Byte by byte.
    Alpha,
    /// Decimal numbers of any length, with an optional minus sign and fraction.
    Numeric,
    /// Unsigned big-endian integers.
    Binary,
    /// `2026-05-01`, SPKI's `2026-05-01_12:00:00` (both UTC), or RFC 3339.
    Date,
    /// A time of day, `12:00:00`.
    Time,
}

impl Range {
    /// From the prefix up to the first string that no longer starts with it.
    pub(super) fn of_prefix(prefix: &[u8]) -> Self {
        let mut end = prefix.to_vec();
        while end.pop_if(|last| *last == u8::MAX).is_some() {}
        let high = end.pop().map(|last| {
            end.push(last + 1);
            Limit {
                text: end.into(),
                inclusive: false,
            }
        });
        Self {
            order: Order::Alpha,
            low: Some(Limit {
                text: prefix.into(),
                inclusive: true,
            }),
            high,
        }
    }

    pub(super) fn limits(&self) -> impl Iterator<Item = &Limit> {
        self.low.iter().chain(&self.high)
    }

    pub(super) fn contains(&self, string: &[u8]) -> bool {
        let Some(value) = self.order.value(string) else {
            return false;
        };
        let inside = |limit: &Option<Limit>, side: Ordering| {
            limit.as_ref().is_none_or(|limit| {
                match self.order.value(&limit.text).map(|limit| value.cmp(&limit)) {
                    Some(Ordering::Equal) => limit.inclusive,
                    other => other == Some(side),
                }
            })
        };
        inside(&self.low, Ordering::Greater) && inside(&self.high, Ordering::Less)
    }

    /// The overlap with a range under the same ordering, unless the limits cross.
    pub(super) fn intersect(&self, other: &Self) -> Option<Self> {
        let tighter = |one: &Option<Limit>, two: &Option<Limit>, side| {
            if self.as_tight(one, two, side) {
                one.clone()
            } else {
                two.clone()
            }
        };
        let low = tighter(&self.low, &other.low, Ordering::Greater);
        let high = tighter(&self.high, &other.high, Ordering::Less);
        let crossed = low.as_ref().zip(high.as_ref()).is_some_and(|(low, high)| {
            match self.compare(low, high) {
                Ordering::Equal => !(low.inclusive && high.inclusive),
                other => other == Ordering::Greater,
            }
        });
        (!crossed).then_some(Self {
            order: self.order,
            low,
            high,
        })
    }

    pub(super) fn encloses(&self, inner: &Self) -> bool {
        self.order == inner.order
            && self.as_tight(&inner.low, &self.low, Ordering::Greater)
            && self.as_tight(&inner.high, &self.high, Ordering::Less)
    }

    /// Whether `one` shuts out all that `other` does. `inward` is the direction into the range.
    fn as_tight(&self, one: &Option<Limit>, other: &Option<Limit>, inward: Ordering) -> bool {
        match (one, other) {
            (_, None) => true,
            (None, Some(_)) => false,
            (Some(one), Some(other)) => match self.compare(one, other) {
                Ordering::Equal => other.inclusive || !one.inclusive,
                direction => direction == inward,
            },
        }
    }

    fn compare(&self, one: &Limit, other: &Limit) -> Ordering {
        self.order
            .value(&one.text)
            .cmp(&self.order.value(&other.text))
    }
}

/// A string's place in its ordering. Only values under one ordering are ever compared.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Value<'a> {
    Text(&'a [u8]),
    Negative(std::cmp::Reverse<Magnitude<'a>>),
    NotNegative(Magnitude<'a>),
    Instant(Timestamp),
    TimeOfDay(civil::Time),
}

/// Digits without leading or trailing zeros, which then sort by length and by text.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Magnitude<'a> {
    length: usize,
    whole: &'a [u8],
    fraction: &'a [u8],
}

impl Order {
    pub(super) const ALL: [Self; 5] = [
        Self::Alpha,
        Self::Numeric,
        Self::Binary,
        Self::Date,
        Self::Time,
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Alpha => "alpha",
            Self::Numeric => "numeric",
            Self::Binary => "binary",
            Self::Date => "date",
            Self::Time => "time",
        }
    }

    pub(super) fn admits(self, string: &[u8]) -> bool {
        self.value(string).is_some()
    }

    fn value(self, string: &[u8]) -> Option<Value<'_>> {
        let text = || std::str::from_utf8(string).ok();
        match self {
            Self::Alpha => Some(Value::Text(string)),
            Self::Numeric => decimal(text()?),
            Self::Binary => {
                let whole = string.get(string.iter().take_while(|byte| **byte == 0).count()..)?;
                Some(Value::NotNegative(Magnitude {
                    length: whole.len(),
                    whole,
                    fraction: &[],
                }))
            }
            Self::Date => instant(text()?).map(Value::Instant),
            Self::Time => civil::Time::strptime("%H:%M:%S", string)
                .ok()
                .map(Value::TimeOfDay),
        }
    }
}

fn decimal(text: &str) -> Option<Value<'_>> {
    let unsigned = text.strip_prefix('-');
    let digits = unsigned.unwrap_or(text);
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, "0"));
    if [whole, fraction]
        .iter()
        .any(|part| part.is_empty() || !part.bytes().all(|byte| byte.is_ascii_digit()))
    {
        return None;
    }
    let (whole, fraction) = (
        whole.trim_start_matches('0').as_bytes(),
        fraction.trim_end_matches('0').as_bytes(),
    );
    let negative = unsigned.is_some() && !(whole.is_empty() && fraction.is_empty());
    let magnitude = Magnitude {
        length: whole.len(),
        whole,
        fraction,
    };
    Some(if negative {
        Value::Negative(std::cmp::Reverse(magnitude))
    } else {
        Value::NotNegative(magnitude)
    })
}

fn instant(text: &str) -> Option<Timestamp> {
    text.parse().ok().or_else(|| {
        let day = || civil::Date::strptime("%Y-%m-%d", text).map(civil::DateTime::from);
        let civil = civil::DateTime::strptime("%Y-%m-%d_%H:%M:%S", text)
            .or_else(|_| day())
            .ok()?;
        TimeZone::UTC.to_timestamp(civil).ok()
    })
}
