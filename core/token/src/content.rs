//! What a token holds once its base64 is taken off.

use tessera_xml::{Document, base64};

use crate::form::limit;
use crate::{Fault, MAX_TOKEN_BYTES};

pub(crate) enum Content {
    Xml(Document),
    /// Perhaps a legacy token.
    Other {
        bytes: Vec<u8>,
        not_xml: Fault,
    },
}

pub(crate) fn read(input: &[u8]) -> Result<Content, Fault> {
    limit(input, MAX_TOKEN_BYTES)?;
    if let Some(xml) = as_xml(input) {
        return Ok(Content::Xml(Document::parse_token(xml)?));
    }
    let bytes = match base64::decode(input) {
        None => return Err(Fault::malformed("it is neither base64 nor XML")),
        Some(bytes) if bytes.is_empty() => return Err(Fault::malformed("it is empty")),
        Some(bytes) => bytes,
    };
    // One ciphertext in 256 starts like XML, so a failed parse does not settle the matter.
    let not_xml = match as_xml(&bytes).map(Document::parse_token) {
        Some(Ok(document)) => return Ok(Content::Xml(document)),
        Some(Err(error)) => error.into(),
        None => Fault::malformed("the base64 does not hold XML"),
    };
    Ok(Content::Other { bytes, not_xml })
}

/// The bytes, less leading white space, if they start as XML does in UTF-8 or UTF-16.
pub(crate) fn as_xml(bytes: &[u8]) -> Option<&[u8]> {
    let bytes = bytes
        .strip_prefix(b"\xef\xbb\xbf")
        .unwrap_or(bytes)
        .trim_ascii_start();
    matches!(
        bytes,
        [b'<', ..] | [0xff, 0xfe, b'<', 0, ..] | [0xfe, 0xff, 0, b'<', ..]
    )
    .then_some(bytes)
}
