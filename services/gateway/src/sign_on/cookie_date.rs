//! A cookie's `Expires`, read as RFC 6265 §5.1.1 has browsers do: in almost any layout.

use std::ops::RangeInclusive;

use jiff::civil::DateTime;

const MONTHS: [&[u8]; 12] = [
    b"jan", b"feb", b"mar", b"apr", b"may", b"jun", b"jul", b"aug", b"sep", b"oct", b"nov", b"dec",
];

/// In seconds since 1970. Any time zone is ignored.
pub(super) fn parse(text: &[u8]) -> Option<i64> {
    let (mut time, mut day, mut month, mut year) = (None, None, None, None);
    for token in text.split(is_delimiter) {
        _ = fill(&mut time, time_of_day(token))
            || fill(&mut day, number(token, 1..=2))
            || fill(&mut month, month_of(token))
            || fill(&mut year, number(token, 2..=4));
    }
    let year = match year?.0 {
        year @ 0..=69 => year + 2000,
        year @ 70..=99 => year + 1900,
        ..1601 => return None,
        year => year,
    };
    let ([hour, minute, second], day) = (time?, day?.0.try_into().ok()?);
    let date = DateTime::new(year, month?, day, hour, minute, second, 0).ok()?;
    // Not a `Timestamp`, whose range ends before the last day of 9999, a common "never".
    let epoch = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
    Some(date.duration_since(epoch).as_secs())
}

fn is_delimiter(byte: &u8) -> bool {
    matches!(byte, 0x09 | 0x20..=0x2f | 0x3b..=0x40 | 0x5b..=0x60 | 0x7b..=0x7e)
}

/// Each part comes from the first token that can be it and is no earlier part.
fn fill<T>(part: &mut Option<T>, found: Option<T>) -> bool {
    let takes = part.is_none() && found.is_some();
    if takes {
        *part = found;
    }
    takes
}

/// The number that a token starts with, if it has so many digits, and what follows it.
fn number(token: &[u8], digits: RangeInclusive<usize>) -> Option<(i16, &[u8])> {
    let length = token.iter().take_while(|b| b.is_ascii_digit()).count();
    let (number, rest) = token.split_at(length);
    let number = str::from_utf8(number).ok()?.parse().ok()?;
    digits.contains(&length).then_some((number, rest))
}

fn time_of_day(token: &[u8]) -> Option<[i8; 3]> {
    let (hour, rest) = number(token, 1..=2)?;
    let (minute, rest) = number(rest.strip_prefix(b":")?, 1..=2)?;
    let (second, _) = number(rest.strip_prefix(b":")?, 1..=2)?;
    Some([hour, minute, second].map(|it| it.try_into().unwrap_or(i8::MAX)))
}

fn month_of(token: &[u8]) -> Option<i8> {
    let start = token.get(..3)?;
    let mut months = MONTHS.iter().zip(1..);
    months.find_map(|(name, month)| start.eq_ignore_ascii_case(name).then_some(month))
}
