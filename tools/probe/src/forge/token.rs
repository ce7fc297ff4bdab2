//! A finished token, and the faults that need no key.

use tessera_xml::base64;

use super::markup;

/// The bytes that the form field carries in base64.
#[derive(Clone)]
pub(crate) struct Token(pub(super) Vec<u8>);

impl Token {
    /// Something that no site can take for a token.
    pub(crate) fn junk() -> Self {
        Self(b"tessera probe".to_vec())
    }

    pub(crate) fn value(&self) -> String {
        base64::encode(&self.0)
    }

    /// Without the root's end tag.
    pub(crate) fn truncated(mut self) -> Self {
        self.0.truncate(
            self.0
                .iter()
                .rposition(|&byte| byte == b'<')
                .unwrap_or_default(),
        );
        self
    }

    /// The declaration defines nothing and refers to nothing.
    pub(crate) fn with_doctype(self) -> Self {
        let xml = String::from_utf8_lossy(&self.0);
        Self(format!("<!DOCTYPE {}>{xml}", markup::root_name(&xml)).into_bytes())
    }
}
