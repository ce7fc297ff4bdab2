//! An origin and a path prefix, and addresses carried from one such place to another.

use hyper::header::HeaderValue;
use percent_encoding::percent_decode;
use url::Url;

/// How many times a chain of careless servers is assumed to decode a path.
const DECODINGS: usize = 3;
/// What old servers decode to `.`, `/` and `\`: overlong UTF-8, and IIS's `%u` escapes.
const DISGUISES: &[&[u8]] = &[
    b"\xc0\xae",
    b"\xc0\xaf",
    b"\xc1\x9c",
    b"\xe0\x80\xae",
    b"\xe0\x80\xaf",
    b"%u002e",
    b"%u002f",
    b"%u005c",
];

#[derive(Clone, Debug)]
pub(crate) struct Place {
    pub(crate) origin: String,
    /// The value of a `Host` header.
    pub(crate) host: HeaderValue,
    pub(crate) hostname: String,
    pub(crate) port: u16,
    /// It starts and ends with `/`.
    pub(crate) prefix: String,
}

impl Place {
    pub(crate) fn of(url: &Url) -> Result<Self, String> {
        let prefix = format!("{}/", url.path().trim_end_matches('/'));
        let has_more =
            url.query().is_some() || url.fragment().is_some() || url.authority().contains('@');
        if has_more || prefix.contains(';') || prefix.contains("//") || !is_plain_path(&prefix) {
            return Err("write only a scheme, host, port and simple path".into());
        }
        Ok(Self {
            origin: url.origin().ascii_serialization(),
            host: url
                .authority()
                .parse()
                .map_err(|_| "the host name is not valid")?,
            hostname: url.host_str().unwrap_or_default().to_owned(),
            port: url.port_or_known_default().unwrap_or_default(),
            prefix,
        })
    }

    pub(crate) fn url(&self) -> String {
        format!("{}{}", self.origin, self.prefix)
    }

    pub(crate) fn is_https(&self) -> bool {
        self.origin.starts_with("https:")
    }

    /// Whether a browser could send one place's cookies to the other. Cookies ignore ports.
    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        let nested =
            self.prefix.starts_with(&other.prefix) || other.prefix.starts_with(&self.prefix);
        self.hostname == other.hostname && (nested || self.origin != other.origin)
    }

    /// What follows the prefix in a raw path and query. The prefix's last `/` may be missing.
    pub(crate) fn within<'t>(&self, target: &'t str) -> Option<&'t str> {
        let rest = target.strip_prefix(self.prefix.trim_end_matches('/'))?;
        match rest.strip_prefix('/') {
            None => (rest.is_empty() || rest.starts_with(['?', '#'])).then_some(rest),
            below => below,
        }
    }

    /// The same raw path and query under another place's prefix.
    pub(crate) fn carry(&self, target: &str, to: &Self) -> Option<String> {
        Some([&to.prefix, self.within(target)?].concat())
    }

    /// The raw path and query of a full URL on this host. Behind a proxy, applications often get
    /// the scheme wrong, so it is not compared.
    pub(crate) fn target_of<'u>(&self, url: &'u str) -> Option<&'u str> {
        let (scheme, rest) = url.split_once("//")?;
        let default_port = match scheme.to_ascii_lowercase().as_str() {
            "https:" => ":443",
            "http:" | "" => ":80",
            _ => return None,
        };
        let (authority, target) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let authority = authority.strip_suffix(default_port).unwrap_or(authority);
        authority
            .as_bytes()
            .eq_ignore_ascii_case(self.host.as_bytes())
            .then_some(target)
    }
}

/// Whether a path means the same place to every server.
///
/// The path is forwarded raw, and servers disagree on what climbs: some decode `%2F` or decode
/// twice, some read `\` as `/`, some drop `;parameters`, trailing spaces or what follows a decoded
/// `?` or `#`. A segment that any of them would read as `.` or `..` is refused. Browsers resolve
/// such segments before they send.
pub(crate) fn is_plain_path(path: &str) -> bool {
    let is_dots = |segment: &[u8]| {
        let name = segment.split(|&b| b == b';').next().unwrap_or_default();
        matches!(
            name.trim_ascii(),
            b"." | b".." | [b'.', b'.', b'?' | b'#', ..]
        )
    };
    let is_plain =
        |path: &[u8]| !path.contains(&0) && !path.split(|&b| b == b'/' || b == b'\\').any(is_dots);
    if !path.starts_with('/') || path.contains('\\') || !is_plain(path.as_bytes()) {
        return false;
    }
    if !path.contains('%') {
        return true;
    }
    let mut decoded = path.as_bytes().to_vec();
    (0..DECODINGS).all(|_| {
        decoded = percent_decode(&decoded).collect();
        is_plain(&decoded) && !has_disguise(&decoded)
    })
}

fn has_disguise(path: &[u8]) -> bool {
    DISGUISES.iter().any(|disguise| {
        path.windows(disguise.len())
            .any(|part| part.eq_ignore_ascii_case(disguise))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn place(url: &str) -> Place {
        Place::of(&url.parse().unwrap()).unwrap()
    }

    #[test]
    fn a_prefix_matches_whole_segments_only() {
        let (wiki, root) = (place("https://a.example/wiki"), place("http://b.example"));
        assert_eq!(wiki.carry("/wiki/a%2Fb?c", &root).unwrap(), "/a%2Fb?c");
        assert_eq!(wiki.carry("/wiki?c", &root).unwrap(), "/?c");
        assert_eq!(root.carry("", &wiki).unwrap(), "/wiki/");
        assert_eq!(wiki.carry("/wikipedia", &root), None);
    }

    #[test]
    fn only_this_hosts_urls_have_a_target() {
        let place = place("https://a.example/");
        assert_eq!(place.target_of("HTTP://A.example:80/x?y"), Some("/x?y"));
        assert_eq!(place.target_of("//a.example"), Some(""));
        for other in [
            "https://a.example.net/",
            "https://a.example@b.example/",
            "/x//a.example/",
        ] {
            assert_eq!(place.target_of(other), None, "{other}");
        }
    }

    #[test]
    fn dots_inside_names_are_plain() {
        for path in [
            "/",
            "/a..b/.well-known/...",
            "/a%2Fb%5Cc",
            "/a;v=../b",
            "/100%",
            "/%C0%20la%20carte",
        ] {
            assert!(is_plain_path(path), "{path}");
        }
    }
}
