//! One reading of a URL's path, from which both the tag and the file follow.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use tessera_delegation::Tag;
use tessera_keyring::Endpoint;

use crate::Error;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

/// The tag for a file, or for a folder and all below it: `(files ORIGIN NAME...)`.
///
/// It names the server, so that a grant passed on for one server's `statements` is of no use for another's.
pub fn file_tag(url: &Endpoint) -> Result<Tag, Error> {
    Ok(SharedPath::parse(url.url().path())
        .ok_or(Error::BadPath)?
        .tag(&url.origin()))
}

/// Plain names, from the served folder down.
#[derive(Clone, Debug)]
pub(crate) struct SharedPath(Vec<String>);

impl SharedPath {
    pub(crate) fn parse(path: &str) -> Option<Self> {
        let decode = |name| {
            percent_decode_str(name)
                .decode_utf8()
                .ok()
                .filter(|name| is_served(name))
                .map(String::from)
        };
        path.strip_prefix('/')?
            .split_terminator('/')
            .map(decode)
            .collect::<Option<_>>()
            .map(Self)
    }

    pub(crate) fn names(&self) -> &[String] {
        &self.0
    }

    pub(crate) fn tag(&self, origin: &str) -> Tag {
        Tag::words(
            ["files", origin]
                .into_iter()
                .chain(self.0.iter().map(String::as_str)),
        )
    }

    pub(crate) fn parent(&self) -> Option<Self> {
        Some(Self(self.0.split_last()?.1.to_vec()))
    }

    /// Its address as a folder, with a slash at the end.
    pub(crate) fn url(&self) -> String {
        self.0
            .iter()
            .fold("/".into(), |url, name| url + &encode(name) + "/")
    }
}

pub(crate) fn encode(name: &str) -> String {
    utf8_percent_encode(name, RESERVED).to_string()
}

/// Hidden files are left out along with `.` and `..`. On Windows a colon names a drive or a stream.
pub(crate) fn is_served(name: &str) -> bool {
    let special = |c: char| c.is_control() || c == '/' || c == '\\' || (cfg!(windows) && c == ':');
    !name.is_empty() && !name.starts_with('.') && !name.contains(special)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_path_leads_out_of_its_subtree() {
        for path in [
            "/a/../b",
            "/a/%2e%2e/b",
            "/a/..%2fb",
            "/a/x%2f..%2f..%2fb",
            "/a/x%5c..",
            "//etc",
            "/a/.key",
            "/a%00",
            "/%ff",
            "*",
        ] {
            assert!(SharedPath::parse(path).is_none(), "{path}");
        }
        assert_eq!(
            SharedPath::parse("/a%20b/%252e/").unwrap().names(),
            ["a b", "%2e"]
        );
        assert_eq!(
            SharedPath::parse("/").unwrap().url() + &encode("a b#?.txt"),
            "/a%20b%23%3F.txt"
        );
    }
}
