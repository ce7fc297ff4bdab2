//! Finding a token in what a browser posted or a person pasted.

use std::fmt;

use percent_encoding::percent_decode_str;
use tessera_keyring::{Directory, decode_text};
use tessera_xml::{Document, base64};

use crate::form::form_field;
use crate::message::check_relay_state;
use crate::{Fault, MAX_TOKEN_BYTES, Refusal, formats::legacy, formats::native, formats::saml};

/// URL-encoding makes a token at most three times as long.
const MAX_FORM_BYTES: usize = 3 * MAX_TOKEN_BYTES + 4096;

/// The fields of a form that was posted to the sign-on URL.
#[derive(Clone)]
#[non_exhaustive]
pub struct Posted {
    /// The input for `accept`.
    pub token: String,
    /// The handle that the issuer sent back, or chose itself. It is not signed.
    pub relay_state: Option<String>,
}

impl Posted {
    /// Reads a URL-encoded body, in which exactly one field must be a token of some format.
    pub fn read(body: &[u8], directory: &Directory) -> Result<Self, Refusal> {
        limit(body, MAX_FORM_BYTES)?;
        let mut names = vec![native::FIELD, saml::RESPONSE_FIELD];
        names.extend(legacy::field_names(directory));
        names.sort_unstable();
        names.dedup();
        let token = form_field(body, &names)?.ok_or_else(|| {
            Fault::malformed(format!("the form has no field `{}`", names.join("` or `")))
        })?;
        let relay_state = check_relay_state(form_field(body, &["RelayState"])?)?;
        Ok(Self { token, relay_state })
    }
}

impl fmt::Debug for Posted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Posted")
            .field("relay_state", &self.relay_state)
            .finish_non_exhaustive()
    }
}

/// Turns a token as people paste it into input for `accept` or `inspect`.
///
/// It takes XML, base64 with line breaks or quotes, URL-encoded base64 or a whole form body, in
/// UTF-8 or UTF-16.
pub fn unpaste(pasted: &[u8]) -> Result<Vec<u8>, Refusal> {
    limit(pasted, MAX_FORM_BYTES)?;
    if let Some(xml) = as_xml(pasted) {
        return Ok(xml.to_vec());
    }
    let text = decode_text(pasted).map_err(|_| Fault::malformed("it is neither text nor XML"))?;
    let text = text.trim().trim_matches(['"', '\'', '`', '“', '”']).trim();
    if text.starts_with('<') {
        return Ok(text.into());
    }

    // In base64 a `+` stands for itself, so a body is split here and not by the rules of forms.
    let unwrapped = text
        .lines()
        .map(|line| line.trim_start_matches(['>', ' ', '\t']).trim_end());
    let text: String = unwrapped.collect();
    let fields = text.split('&').filter_map(|pair| pair.split_once('='));
    let fields = fields.filter(|(_, value)| !value.trim_start_matches('=').is_empty());
    let known = |name: &str| {
        [native::FIELD, saml::RESPONSE_FIELD]
            .iter()
            .any(|known| name.ends_with(known))
    };
    let field = fields.max_by_key(|(name, value)| (known(name), value.len()));
    let value = field.map_or(&*text, |(_, value)| value);
    // An encoder that escaped the true pluses meant a space by any that is left.
    let escapes_plus = value.contains("%2B") || value.contains("%2b");
    let value = value.replace('+', if escapes_plus { " " } else { "+" });
    Ok(percent_decode_str(&value).collect())
}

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

pub(crate) fn limit(input: &[u8], limit: usize) -> Result<(), Fault> {
    if input.len() > limit {
        Err(Fault::TooLarge { limit })
    } else {
        Ok(())
    }
}

/// The bytes, less leading white space, if they start as XML does in UTF-8 or UTF-16.
fn as_xml(bytes: &[u8]) -> Option<&[u8]> {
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
