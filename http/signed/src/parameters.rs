//! The `name="value", ...` lists in this scheme's headers (RFC 9110, section 11.2).
//!
//! Values are numbers or base64, so none needs an escape or holds a comma.

use base64::prelude::*;

use crate::Refusal;

pub(crate) const VERSION: &str = "version=\"1\"";
const MOST: usize = 8;

pub(crate) struct Parameters<'a>([Option<(&'a str, &'a str)>; MOST]);

impl<'a> Parameters<'a> {
    pub(crate) fn parse(text: &'a str) -> Result<Self, Refusal> {
        let malformed = || Refusal::Malformed("parameter list");
        let mut parsed = Self([None; MOST]);
        let ends = memchr::memchr_iter(b',', text.as_bytes()).chain([text.len()]);
        let mut start = 0;
        for (position, end) in ends.enumerate() {
            let parameter = text.get(start..end).ok_or_else(malformed)?;
            start = end + 1;
            let equals = memchr::memchr(b'=', parameter.as_bytes()).ok_or_else(malformed)?;
            let (name, value) = parameter
                .get(..equals)
                .zip(parameter.get(equals + 1..))
                .ok_or_else(malformed)?;
            let (name, value) = (name.trim_ascii(), value.trim_ascii());
            if parsed.get(name).is_some() {
                return Err(malformed());
            }
            let value = value
                .strip_prefix('"')
                .and_then(|value| value.strip_suffix('"'))
                .unwrap_or(value);
            *parsed.0.get_mut(position).ok_or_else(malformed)? = Some((name, value));
        }
        match parsed.text("version")? {
            "1" => Ok(parsed),
            other => Err(match other.parse() {
                Ok(found @ 2..) => Refusal::Version { found },
                _ => Refusal::Malformed("version"),
            }),
        }
    }

    // Inlined, so that each caller's name is a constant.
    #[inline]
    pub(crate) fn get(&self, name: &str) -> Option<&'a str> {
        self.0
            .iter()
            .map_while(|slot| *slot)
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, value)| value)
    }

    #[inline]
    pub(crate) fn text(&self, name: &'static str) -> Result<&'a str, Refusal> {
        match self.get(name) {
            Some(value) => Ok(value),
            None => Err(Refusal::Malformed(name)),
        }
    }

    pub(crate) fn number<N: std::str::FromStr>(&self, name: &'static str) -> Result<N, Refusal> {
        self.text(name)?
            .parse()
            .map_err(|_| Refusal::Malformed(name))
    }

    pub(crate) fn bytes<const N: usize>(&self, name: &'static str) -> Result<[u8; N], Refusal> {
        let mut bytes = [0; N];
        match BASE64_STANDARD.decode_slice(self.text(name)?, &mut bytes) {
            Ok(length) if length == N => Ok(bytes),
            _ => Err(Refusal::Malformed(name)),
        }
    }
}

/// What follows `scheme` in a header's value.
pub(crate) fn after_scheme<'a>(value: &'a str, scheme: &str) -> Option<&'a str> {
    let (found, rest) = value.split_at_checked(scheme.len())?;
    rest.strip_prefix(' ')
        .filter(|_| found.eq_ignore_ascii_case(scheme))
}

pub(crate) fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_STANDARD.encode(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_version_is_refused_by_its_number() {
        let refusal = |text| Parameters::parse(text).err();
        assert!(matches!(
            refusal("version=\"2\""),
            Some(Refusal::Version { found: 2 })
        ));
        assert!(matches!(
            refusal("version=01"),
            Some(Refusal::Malformed("version"))
        ));
        assert!(refusal(VERSION).is_none());
    }
}
