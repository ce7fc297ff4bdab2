use std::fmt;

/// The id that a user reads to the help desk, and that finds the log line with the real reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reference([u8; 6]);

impl Reference {
    /// A new reference.
    pub fn random() -> Self {
        Self(tessera_keyring::random())
    }

    /// Reads what `Display` wrote, and nothing else.
    pub fn parse(text: &str) -> Option<Self> {
        let mut bytes = [0; 6];
        hex::decode_to_slice(text.replace('-', ""), &mut bytes).ok()?;
        Some(Self(bytes))
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02X}{b:02X}-{c:02X}{d:02X}-{e:02X}{f:02X}")
    }
}
