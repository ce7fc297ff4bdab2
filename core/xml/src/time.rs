//! `xs:dateTime` (XML Schema part 2, section 3.2.7).

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

/// Writes UTC with milliseconds, such as `2030-01-31T09:30:00.250Z`.
pub fn format(time: Timestamp) -> String {
    format!("{time:.3}")
}

/// Reads a time with any number of fractional digits and any offset.
///
/// A time with no zone is UTC, as SAML defines it. One past the last representable instant,
/// which some systems write for "never", is that instant.
pub fn parse(text: &str) -> Option<Timestamp> {
    let (civil, rest) = text.trim_ascii().as_bytes().split_at_checked(19)?;
    let [y0, y1, y2, y3, b'-', m0, m1, b'-', d0, d1, b'T', clock @ ..] = civil else {
        return None;
    };
    let [h0, h1, b':', n0, n1, b':', s0, s1] = clock else {
        return None;
    };
    let (nanoseconds, zone) = fraction(rest)?;
    let year = i16::from(pair(y0, y1)?) * 100 + i16::from(pair(y2, y3)?);
    let (month, day) = (pair(m0, m1)?, pair(d0, d1)?);
    let (hour, minute, second) = (pair(h0, h1)?, pair(n0, n1)?, pair(s0, s1)?);
    let civil = DateTime::new(year, month, day, hour, minute, second, nanoseconds).ok()?;
    Some(offset(zone)?.to_timestamp(civil).unwrap_or(Timestamp::MAX))
}

fn fraction(text: &[u8]) -> Option<(i32, &[u8])> {
    let Some(text) = text.strip_prefix(b".") else {
        return Some((0, text));
    };
    let (digits, rest) = text.split_at(text.iter().take_while(|b| b.is_ascii_digit()).count());
    let nine = digits.iter().chain(std::iter::repeat(&b'0')).take(9);
    let nanoseconds = nine.fold(0, |sum, digit| sum * 10 + i32::from(digit - b'0'));
    (!digits.is_empty()).then_some((nanoseconds, rest))
}

fn offset(zone: &[u8]) -> Option<Offset> {
    match zone {
        [] | [b'Z'] => Some(Offset::UTC),
        [sign @ (b'+' | b'-'), h0, h1, b':', m0 @ b'0'..=b'5', m1] => {
            let seconds = (i32::from(pair(h0, h1)?) * 60 + i32::from(pair(m0, m1)?)) * 60;
            let signed = if *sign == b'-' { -seconds } else { seconds };
            Offset::from_seconds(signed)
                .ok()
                .filter(|_| seconds <= 14 * 3600)
        }
        _ => None,
    }
}

fn pair(tens: &u8, ones: &u8) -> Option<i8> {
    let value = char::from(*tens).to_digit(10)? * 10 + char::from(*ones).to_digit(10)?;
    i8::try_from(value).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fractions_and_offsets_are_read() {
        for (text, expected) in [
            ("2030-01-31T09:30:00Z", "2030-01-31T09:30:00.000Z"),
            (" 2030-01-31T09:30:00.5 ", "2030-01-31T09:30:00.500Z"),
            (
                "2030-01-31T09:30:00.1234567891234Z",
                "2030-01-31T09:30:00.123Z",
            ),
            ("2030-01-31T09:30:00.25+05:30", "2030-01-31T04:00:00.250Z"),
            ("2030-01-31T20:00:00-08:00", "2030-02-01T04:00:00.000Z"),
        ] {
            assert_eq!(format(parse(text).unwrap()), expected);
        }
        assert_eq!(parse("9999-12-31T23:59:59.9999999Z"), Some(Timestamp::MAX));
    }

    #[test]
    fn other_shapes_are_refused() {
        for text in [
            "",
            "2030-01-31",
            "2030-02-30T00:00:00Z",
            "2030-01-31 09:30:00Z",
            "2030-01-31T09:30:00.Z",
            "2030-01-31T09:30:00+15:00",
            "2030-01-31T09:30:00Z[UTC]",
            "2030-01-31T09:30:0é",
        ] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
