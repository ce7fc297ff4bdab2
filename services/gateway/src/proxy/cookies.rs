//! Cookies on their way through: the gateway's never reach an application, and an application's
//! are confined to its prefix.

use hyper::HeaderMap;
use hyper::header::COOKIE;
use memchr::memchr;

use super::Place;

/// A `__Host-` cookie must have `Path=/`, so under a prefix it travels by another name.
const HOST: &str = "__Host-";
const CONFINED_HOST: &str = "__Secure-Confined-";

/// A `Set-Cookie` header (RFC 6265 §5.2).
pub(crate) struct SetCookie<'h> {
    pub(crate) name: &'h str,
    pub(crate) value: &'h str,
    attributes: &'h str,
}

/// Every cookie in a request, as its name and the whole `name=value`.
pub(crate) fn sent(headers: &HeaderMap) -> impl Iterator<Item = (&[u8], &[u8])> {
    let lines = headers.get_all(COOKIE).into_iter();
    let pairs = lines.flat_map(|line| {
        let mut rest = Some(line.as_bytes());
        std::iter::from_fn(move || {
            let (pair, after) = cut(rest?, b';');
            rest = after;
            Some(pair)
        })
    });
    pairs
        .map(<[u8]>::trim_ascii)
        .filter(|pair| !pair.is_empty())
        .map(|pair| (cut(pair, b'=').0.trim_ascii(), pair))
}

/// What stands before the first `separator`, and what after it if there is one.
fn cut(text: &[u8], separator: u8) -> (&[u8], Option<&[u8]>) {
    let (before, rest) = text.split_at(memchr(separator, text).unwrap_or(text.len()));
    (before, rest.get(1..))
}

/// The browser's cookies that an application may see, without those that `replaced` names.
pub(crate) fn for_application(headers: &HeaderMap, replaced: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    let passed = sent(headers).filter(|(name, _)| !is_tesseras(name) && !replaced(name));
    let pairs: Vec<&[u8]> = passed.map(|(_, pair)| pair).collect();
    pairs.join(b"; ".as_slice())
}

/// The same, under the names that the application at `public` gave them. Only under a prefix was
/// any renamed; elsewhere the other name can only have been planted, perhaps by a sibling domain.
pub(super) fn as_named(headers: &HeaderMap, public: &Place) -> Vec<u8> {
    let mut line = Vec::new();
    for (_, pair) in sent(headers).filter(|(name, _)| !is_tesseras(name)) {
        let (prefix, pair) = match pair.strip_prefix(CONFINED_HOST.as_bytes()) {
            Some(rest) if public.prefix == "/" || is_tesseras(rest) => continue,
            Some(rest) => (HOST, rest),
            None => ("", pair),
        };
        let separator: &[u8] = if line.is_empty() { b"" } else { b"; " };
        line.extend([separator, prefix.as_bytes(), pair].concat());
    }
    line
}

/// Covers the receiver's cookies and the gateway's, and those of any other Tessera on the host.
pub(crate) fn is_tesseras(name: &[u8]) -> bool {
    let starts = |prefix: &&str| {
        name.get(..prefix.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
    };
    ["tessera-", "__Host-tessera-"].iter().any(starts)
}

impl<'h> SetCookie<'h> {
    /// A cookie with no name is dropped: browsers send its value alone, which could then pass for
    /// any cookie.
    pub(crate) fn parse(header: &'h [u8]) -> Option<Self> {
        let header = std::str::from_utf8(header).ok()?;
        let (pair, attributes) = header.split_once(';').unwrap_or((header, ""));
        let (name, value) = pair.split_once('=')?;
        let (name, value) = (name.trim(), value.trim());
        (!name.is_empty() && !is_tesseras(name.as_bytes())).then_some(Self {
            name,
            value,
            attributes,
        })
    }

    /// The last attribute of that name.
    pub(crate) fn attribute(&self, wanted: &str) -> Option<&'h str> {
        self.attributes.rsplit(';').find_map(|attribute| {
            let (name, value) = attribute.split_once('=').unwrap_or((attribute, ""));
            name.trim()
                .eq_ignore_ascii_case(wanted)
                .then_some(value.trim())
        })
    }

    /// The header for the browser: for this host alone, and for no path outside `public`.
    pub(crate) fn confined(&self, inside: &Place, public: &Place) -> String {
        let mut line = match self.name.strip_prefix(HOST) {
            Some(rest) if public.prefix != "/" => format!("{CONFINED_HOST}{rest}={}", self.value),
            _ => format!("{}={}", self.name, self.value),
        };
        // With no path, a browser takes the request's folder, which is within the prefix.
        if let Some(path) = self.attribute("path").filter(|path| path.starts_with('/')) {
            let path = inside.carry(path, public);
            line.push_str("; Path=");
            line.push_str(path.as_deref().unwrap_or(&public.prefix));
        }
        for attribute in self.attributes.split(';').map(str::trim) {
            let name = attribute.split('=').next().unwrap_or_default().trim();
            if !["", "path", "domain"]
                .iter()
                .any(|it| name.eq_ignore_ascii_case(it))
            {
                line.push_str("; ");
                line.push_str(attribute);
            }
        }
        if public.is_https() && self.attribute("secure").is_none() {
            line.push_str("; Secure");
        }
        line
    }
}
