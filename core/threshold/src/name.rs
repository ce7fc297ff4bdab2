//! Global names, which join a person's names at several authorities.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use tessera_keyring::printable;

use crate::Error;

const MAX_PARTS: usize = 32;
const MAX_LOCAL_BYTES: usize = 128;
const MAX_LABEL_BYTES: usize = 64;

/// A name such as `alice@A1|asmith@A2`.
///
/// The whole name is the identity: with one part more or less it is somebody else. Its parts may
/// be typed in any order, and are written in the order of their authorities' names.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct GlobalName(BTreeMap<String, String>);

impl GlobalName {
    /// The name that `authority` knows this person by.
    pub fn part(&self, authority: &str) -> Option<&str> {
        self.0.get(authority).map(String::as_str)
    }

    /// The authorities that have a part.
    pub fn authorities(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// Checks that `local` can be a user's name at one authority. An e-mail address can.
    pub fn check_local(local: &str) -> Result<(), Error> {
        let unfit = |c: char| c == '|' || c == '\u{feff}' || c.is_whitespace();
        if (1..=MAX_LOCAL_BYTES).contains(&local.len())
            && !local.contains(unfit)
            && printable(local) == local
        {
            return Ok(());
        }
        let rule = format!(
            "it must have 1 to {MAX_LOCAL_BYTES} bytes, and no `|`, space or control character"
        );
        Err(Error::invalid(quoted("the user name", local), rule))
    }
}

impl FromStr for GlobalName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let invalid = |problem: String| Error::invalid(quoted("the name", text), problem);
        let mut parts = BTreeMap::new();
        for part in text.split('|') {
            let Some((local, authority)) = part.trim().rsplit_once('@') else {
                return Err(invalid(
                    "each part is USER@AUTHORITY, as in `alice@A1|asmith@A2`".into(),
                ));
            };
            Self::check_local(local)?;
            check_label("the authority name", authority)?;
            if parts
                .insert(authority.to_owned(), local.to_owned())
                .is_some()
            {
                return Err(invalid(format!("it has two parts for {authority}")));
            }
            if parts.len() > MAX_PARTS {
                return Err(invalid(format!("it has more than {MAX_PARTS} parts")));
            }
        }
        Ok(Self(parts))
    }
}

impl fmt::Display for GlobalName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts: Vec<_> = self
            .0
            .iter()
            .map(|(authority, local)| format!("{local}@{authority}"))
            .collect();
        f.write_str(&parts.join("|"))
    }
}

impl TryFrom<String> for GlobalName {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<GlobalName> for String {
    fn from(name: GlobalName) -> Self {
        name.to_string()
    }
}

/// Names of authorities and quorums also serve as TOML keys and file names.
pub(crate) fn check_label(what: &str, label: &str) -> Result<(), Error> {
    let fit = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_');
    if (1..=MAX_LABEL_BYTES).contains(&label.len()) && label.chars().all(fit) {
        return Ok(());
    }
    Err(Error::invalid(
        quoted(what, label),
        format!("it must be 1 to {MAX_LABEL_BYTES} letters, digits, `-` or `_`"),
    ))
}

fn quoted(what: &str, text: &str) -> String {
    format!(
        "{what} `{}`",
        printable(&text.chars().take(80).collect::<String>())
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(text: &str) -> GlobalName {
        text.parse().unwrap()
    }

    #[test]
    fn the_order_of_parts_does_not_matter_but_their_number_does() {
        assert_eq!(
            name("asmith@A2 | alice@A1").to_string(),
            "alice@A1|asmith@A2"
        );
        assert_ne!(name("alice@A1|asmith@A2"), name("alice@A1|asmith@A2|x@A3"));
    }

    #[test]
    fn a_part_may_be_an_address() {
        let name = name("zoë@example.org@A1");
        assert_eq!(
            (name.part("A1"), name.part("a1")),
            (Some("zoë@example.org"), None)
        );
    }

    #[test]
    fn a_name_that_could_be_read_two_ways_is_refused() {
        let crowd = (0..33)
            .map(|n| format!("a@A{n}"))
            .collect::<Vec<_>>()
            .join("|");
        for (text, problem) in [
            ("alice@A1|mallory@A1", "two parts for A1"),
            ("alice", "USER@AUTHORITY"),
            ("alice@A1|", "USER@AUTHORITY"),
            ("@A1", "user name"),
            ("al\nice@A1", "al\\nice"),
            ("ali\u{202e}ce@A1", "control character"),
            ("alice@../A1", "authority name"),
            (&crowd, "more than 32"),
        ] {
            let error = text.parse::<GlobalName>().unwrap_err().to_string();
            assert!(error.contains(problem), "{error}");
        }
    }
}
