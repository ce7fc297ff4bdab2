//! Fields of `application/x-www-form-urlencoded` (URL Standard, section 5.1).
//!
//! A token fills its form with kilobytes that have few escapes. `form_urlencoded` would decode
//! every field a byte at a time for each one that is looked up.

use memchr::{memchr, memchr2};

use crate::Fault;

/// The decoded value of the one field that has any of these names. Two are an error, since
/// another reader might take the other.
pub(crate) fn form_field(form: &[u8], names: &[&str]) -> Result<Option<String>, Fault> {
    let mut found = fields(form).filter(|(name, _)| names.contains(&name.as_str()));
    match (found.next(), found.next()) {
        (_, Some((name, _))) => Err(Fault::malformed(format!(
            "`{name}` repeats or rivals an earlier field"
        ))),
        (first, None) => Ok(first.map(|(_, value)| decode(value))),
    }
}

/// Each decoded name, with its value as it was sent.
fn fields(form: &[u8]) -> impl Iterator<Item = (String, &[u8])> {
    let pairs = std::iter::successors(Some(split(form, b'&')), |(_, rest)| {
        (!rest.is_empty()).then(|| split(rest, b'&'))
    });
    let pairs = pairs.map(|(pair, _)| pair).filter(|pair| !pair.is_empty());
    pairs.map(|pair| {
        let (name, value) = split(pair, b'=');
        (decode(name), value)
    })
}

fn split(bytes: &[u8], separator: u8) -> (&[u8], &[u8]) {
    memchr(separator, bytes).map_or((bytes, &[]), |at| (&bytes[..at], &bytes[at + 1..]))
}

fn decode(mut rest: &[u8]) -> String {
    let mut bytes = Vec::with_capacity(rest.len());
    while let Some(at) = memchr2(b'%', b'+', rest) {
        let (plain, special) = rest.split_at(at);
        let mut escaped = [0];
        let (byte, length) = match (special[0], special.get(1..3)) {
            (b'+', _) => (b' ', 1),
            (_, Some(digits)) if hex::decode_to_slice(digits, &mut escaped).is_ok() => {
                (escaped[0], 3)
            }
            (percent, _) => (percent, 1),
        };
        bytes.extend_from_slice(plain);
        bytes.push(byte);
        rest = &special[length..];
    }
    bytes.extend_from_slice(rest);
    String::from_utf8(bytes)
        .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_short_form_is_read_as_the_library_reads_it() {
        const BYTES: &[u8] = b"&=%+2Bc\xc3\xa9";
        for length in 0..=6 {
            for number in 0..BYTES.len().pow(length) {
                let byte = |place| BYTES[number / BYTES.len().pow(place) % BYTES.len()];
                let form: Vec<_> = (0..length).map(byte).collect();
                let ours = fields(&form).map(|(name, value)| (name, decode(value)));
                let theirs = form_urlencoded::parse(&form).into_owned();
                assert!(ours.eq(theirs), "{}", form.escape_ascii());
            }
        }
    }
}
