//! What keeps one kind of message, or one release's, from being taken for another.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The bytes that are signed or hashed for `purpose`: the text `tessera PURPOSE 1`, a zero byte,
/// and each field after its length in eight bytes, big-endian.
///
/// No token, X.509 certificate or delegation grant starts that way.
pub fn transcript(purpose: &'static str, fields: &[&[u8]]) -> Vec<u8> {
    let mut bytes = format!("tessera {purpose} 1\0").into_bytes();
    for field in fields {
        bytes.extend((field.len() as u64).to_be_bytes());
        bytes.extend(*field);
    }
    bytes
}

/// The `version` field of a file or message. It reads only the number that it writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
pub struct Version;

impl Version {
    /// The version of a JSON object, if that is not ours. Its other fields may be anything.
    pub fn other_in(json: &[u8]) -> Option<u32> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let found = serde_json::from_slice::<Versioned>(json).ok()?.version;
        Self::try_from(found).is_err().then_some(found)
    }
}

/// Reads JSON that holds a secret. The parser's own message could quote it, so only the place is told.
pub fn read_secret<T: DeserializeOwned>(json: &[u8]) -> Result<T, String> {
    serde_json::from_slice(json).map_err(|error| {
        let (line, column) = (error.line(), error.column());
        let later = Version::other_in(json).and_then(|it| Version::try_from(it).err());
        later.unwrap_or_else(|| format!("it goes wrong at line {line}, column {column}"))
    })
}

impl From<Version> for u32 {
    fn from(_: Version) -> Self {
        1
    }
}

impl TryFrom<u32> for Version {
    type Error = String;

    fn try_from(version: u32) -> Result<Self, String> {
        match version {
            1 => Ok(Self),
            _ => Err(format!(
                "it has version {version}, and this release reads version 1"
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_cannot_run_into_each_other() {
        assert_eq!(
            transcript("x", &[b"ab", b""]),
            b"tessera x 1\0\0\0\0\0\0\0\0\x02ab\0\0\0\0\0\0\0\0"
        );
        assert_ne!(
            transcript("x", &[b"ab", b"c"]),
            transcript("x", &[b"a", b"bc"])
        );
    }

    #[test]
    fn a_later_version_is_refused_by_number() {
        assert_eq!(serde_json::to_string(&Version).unwrap(), "1");
        assert!(
            serde_json::from_str::<Version>("2")
                .unwrap_err()
                .to_string()
                .contains("version 2")
        );
    }
}
