//! From bytes to a statement whose signer is known, but which is not yet accepted.

use jiff::Timestamp;
use tessera_keyring::{Allowances, Certificate, Directory, Format, Partner};
use tessera_xml::{Element, Quoted, ns};

use crate::claims::{MAX_NAME_BYTES, is_name};
use crate::input::{Content, read};
use crate::{Attributes, NameId, Refusal, SignIn, formats::legacy, formats::native, formats::saml};

/// What each format hands to the acceptance path.
pub(crate) struct Opened<'d> {
    pub(crate) format: Format,
    pub(crate) partner: &'d Partner,
    /// The pin that verified the signature over all of `statement`.
    pub(crate) signed_by: &'d Certificate,
    pub(crate) encrypted: bool,
    /// The allowances that its algorithms and our decryption key need. Acceptance itself adds
    /// `unencrypted`, `unbound` and whatever `signed_by` needs.
    pub(crate) needs: Allowances,
    pub(crate) statement: Statement,
}

pub(crate) struct Statement {
    /// What is recorded against replay, so it must be fixed by the signed bytes.
    pub(crate) id: String,
    pub(crate) name_id: NameId,
    pub(crate) attributes: Attributes,
    /// We must be in every one of these lists.
    pub(crate) audiences: Vec<Vec<String>>,
    pub(crate) recipient: Option<String>,
    /// A second, possibly unsigned, name of the recipient. It can only cause a refusal.
    pub(crate) destination: Option<String>,
    pub(crate) issued_at: Timestamp,
    pub(crate) not_before: Option<Timestamp>,
    pub(crate) expires_at: Timestamp,
    pub(crate) sign_in: Option<SignIn>,
    pub(crate) session: Option<String>,
    pub(crate) session_expires_at: Option<Timestamp>,
    pub(crate) in_response_to: Option<String>,
}

pub(crate) fn open<'d>(
    input: &[u8],
    directory: &'d Directory,
    now: Timestamp,
) -> Result<Opened<'d>, Refusal> {
    let document = match read(input)? {
        Content::Xml(document) => document,
        Content::Other { bytes, .. } if legacy::is_in_use(directory) => {
            return legacy::open(&bytes, directory, now);
        }
        Content::Other { not_xml, .. } => return Err(not_xml.into()),
    };
    document.require_unique_ids()?;
    let root = document.root();
    match format_of(root)? {
        Format::Saml2 => saml::open(root, directory, now),
        _ => native::open(root, directory, now),
    }
}

pub(crate) fn format_of(root: Element<'_>) -> Result<Format, tessera_xml::Error> {
    match root.namespace() {
        native::NAMESPACE | ns::XENC => Ok(Format::Native),
        saml::PROTOCOL => Ok(Format::Saml2),
        other => Err(root.invalid(format!(
            "this is neither a native token nor a SAML 2.0 response; its namespace is {}",
            Quoted(other)
        ))),
    }
}

/// Takes `value`, which `holder` gives as its `what`, unless it is blank or too long.
pub(crate) fn name(
    holder: Element<'_>,
    what: &str,
    value: &str,
) -> Result<String, tessera_xml::Error> {
    if is_name(value) {
        return Ok(value.to_owned());
    }
    Err(holder.invalid(format!(
        "the {what} is empty or longer than {MAX_NAME_BYTES} bytes"
    )))
}

/// The text of an element that holds a URI or an entity's id, where outer white space means nothing.
pub(crate) fn trimmed(element: Element<'_>) -> Result<String, tessera_xml::Error> {
    Ok(element.text()?.trim_ascii().to_owned())
}

pub(crate) fn require_version(element: Element<'_>, known: &str) -> Result<(), tessera_xml::Error> {
    match element.required_attribute("Version")? {
        version if version == known => Ok(()),
        version => Err(element.invalid(format!(
            "its version is {}, and only {known} is known",
            Quoted(version)
        ))),
    }
}
