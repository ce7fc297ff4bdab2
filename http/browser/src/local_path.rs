use std::fmt;

use percent_encoding::{AsciiSet, CONTROLS, percent_decode, utf8_percent_encode};
use tessera_keyring::Endpoint;

const MAX_LEN: usize = 4096;

/// How many times a chain of careless proxies and applications is assumed to decode an address.
const DECODINGS: usize = 3;

const ESCAPED: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'<')
    .add(b'>')
    .add(b'\\')
    .add(b'`');

/// A path, with any query and fragment, that cannot lead a browser to another site.
///
/// ```
/// use tessera_browser::LocalPath;
///
/// assert!(LocalPath::parse("/plans/401k?year=2030").is_some());
/// assert!(LocalPath::parse("//elsewhere.example").is_none());
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LocalPath(String);

impl LocalPath {
    /// Checks a return address from an untrusted source.
    ///
    /// Browsers read `\` as `/`, drop tabs and line breaks, and resolve dot segments (WHATWG URL
    /// §4.4), and each can turn a path into `//host`. All are refused, percent-encoded or not.
    pub fn parse(text: &str) -> Option<Self> {
        if text.len() > MAX_LEN || text.chars().any(char::is_control) {
            return None;
        }
        let mut path = text.split(['?', '#']).next()?.as_bytes().to_vec();
        for _ in 0..=DECODINGS {
            if !stays_on_site(&path) {
                return None;
            }
            path = percent_decode(&path).collect();
        }
        let encoded = utf8_percent_encode(text, ESCAPED).to_string();
        (encoded.len() <= MAX_LEN).then_some(Self(encoded))
    }

    /// The front page of the site at `base`: its path, ending in `/`.
    pub fn home(base: &Endpoint) -> Self {
        Self::under(base, "/")
    }

    /// A route, such as `/tessera/login`, below the path of `base`.
    pub fn under(base: &Endpoint, route: &str) -> Self {
        let prefix = base.url().path().trim_end_matches('/');
        Self::parse(&format!("{prefix}{route}")).unwrap_or_default()
    }

    /// The reverse of [`under`](Self::under): what follows the path of `base` in `path`.
    pub fn below<'a>(base: &Endpoint, path: &'a str) -> Option<&'a str> {
        path.strip_prefix(base.url().path().trim_end_matches('/'))
    }

    /// Like [`parse`](Self::parse), but also takes a full URL on the site at `base`.
    pub fn within(base: &Endpoint, address: &str) -> Option<Self> {
        Self::parse(address.strip_prefix(&base.origin()).unwrap_or(address))
    }

    /// Adds a query parameter.
    #[must_use]
    pub fn with_parameter(&self, name: &str, value: &str) -> Self {
        let (address, fragment) = self.0.split_at(self.0.find('#').unwrap_or(self.0.len()));
        let separator = if address.contains('?') { '&' } else { '?' };
        let pair = form_urlencoded::Serializer::new(String::new())
            .append_pair(name, value)
            .finish();
        Self(format!("{address}{separator}{pair}{fragment}"))
    }

    /// The full URL of this path on the site at `base`.
    pub fn on(&self, base: &Endpoint) -> String {
        format!("{}{}", base.origin(), self.0)
    }

    /// The path, in ASCII.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

fn stays_on_site(path: &[u8]) -> bool {
    path.starts_with(b"/")
        && !path.starts_with(b"//")
        && !path.iter().any(|&b| b == b'\\' || b.is_ascii_control())
        && !path
            .split(|&b| b == b'/')
            .any(|segment| segment == b"." || segment == b"..")
}

/// The root, `/`.
impl Default for LocalPath {
    fn default() -> Self {
        Self("/".to_owned())
    }
}

impl fmt::Display for LocalPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_that_could_leave_the_site_are_refused() {
        for address in [
            "",
            "plans",
            "?a=/",
            " /plans",
            "https://evil.example/",
            "javascript:alert(1)",
            "@evil.example",
            "//evil.example",
            "/\\evil.example",
            "\\/evil.example",
            "/\t/evil.example",
            "/a?b\r\nSet-Cookie: c=d",
            "/\u{85}/evil.example",
            "/%2fevil.example",
            "/%5Cevil.example",
            "/%09/evil.example",
            "/%252F/evil.example",
            "/.//evil.example",
            "/a/..//evil.example",
            "/a/%2e%2E//evil.example",
            &"/a".repeat(MAX_LEN),
        ] {
            assert_eq!(LocalPath::parse(address), None, "{address:?}");
        }
    }

    #[test]
    fn ordinary_addresses_survive_and_parse_again_unchanged() {
        for (address, expected) in [
            ("/", "/"),
            ("/a%2Fb/c.d?x=1&y=%0A#top", "/a%2Fb/c.d?x=1&y=%0A#top"),
            (
                "/go?u=https://a.example/../b",
                "/go?u=https://a.example/../b",
            ),
            ("/épargne 1?q=a\\b\"", "/%C3%A9pargne%201?q=a%5Cb%22"),
        ] {
            let path = LocalPath::parse(address).unwrap();
            assert_eq!(path.as_str(), expected);
            assert_eq!(LocalPath::parse(expected), Some(path));
        }
    }

    #[test]
    fn a_parameter_goes_before_the_fragment() {
        let path = LocalPath::parse("/login?a=1#form").unwrap();
        assert_eq!(
            path.with_parameter("to", "/x?y&z").as_str(),
            "/login?a=1&to=%2Fx%3Fy%26z#form"
        );
    }
}
