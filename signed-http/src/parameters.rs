//! The `name="value", ...` lists in this scheme's headers (RFC 9110, section 11.2).
//!
//! Values are numbers or base64, so none needs an escape or holds a comma.

use base64::prelude::*;

use crate::Refusal;

pub(crate) const VERSION: &str = "version=\"1\"";
const MOST: usize = 8;

pub(crate) struct Parameters<'a>(Vec<(&'a str, &'a str)>);

impl<'a> Parameters<'a> {
    pub(crate) fn parse(text: &'a str) -> Result<Self, Refusal> {
        let mut parsed = Self(Vec::with_capacity(MOST));
        for parameter in text.split(',') {
            let (name, value) = parameter
                .split_once('=')
                .ok_or(Refusal::Malformed("parameter list"))?;
            let (name, value) = (name.trim_ascii(), value.trim_ascii());
            if parsed.0.len() == MOST || parsed.get(name).is_some() {
                return Err(Refusal::Malformed("parameter list"));
            }
            parsed.0.push((
                name,
                value
                    .strip_prefix('"')
                    .and_then(|value| value.strip_suffix('"'))
                    .unwrap_or(value),
            ));
        }
        if parsed.get("version") == Some("1") {
            Ok(parsed)
        } else {
            Err(Refusal::Malformed("version"))
        }
    }

    pub(crate) fn get(&self, name: &str) -> Option<&'a str> {
        self.0
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, value)| *value)
    }

    pub(crate) fn text(&self, name: &'static str) -> Result<&'a str, Refusal> {
        self.get(name).ok_or(Refusal::Malformed(name))
    }

    pub(crate) fn number<N: std::str::FromStr>(&self, name: &'static str) -> Result<N, Refusal> {
        self.text(name)?
            .parse()
            .map_err(|_| Refusal::Malformed(name))
    }

    pub(crate) fn bytes<const N: usize>(&self, name: &'static str) -> Result<[u8; N], Refusal> {
        let bytes = BASE64_STANDARD.decode(self.text(name)?).ok();
        bytes
            .and_then(|bytes| bytes.try_into().ok())
            .ok_or(Refusal::Malformed(name))
    }
}

/// What follows `scheme` in a header's value.
pub(crate) fn after_scheme<'a>(value: &'a str, scheme: &str) -> Option<&'a str> {
    value
        .split_once(' ')
        .filter(|(found, _)| found.eq_ignore_ascii_case(scheme))
        .map(|(_, rest)| rest)
}

pub(crate) fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_STANDARD.encode(bytes)
}
