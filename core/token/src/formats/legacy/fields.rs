//! Between claims and the values of a template.

use tessera_keyring::settings::{Charset, LegacySettings, Pieces, Placeholder};
use tessera_keyring::{Digest, Partner};
use tessera_xml::{Quoted, base64};

use super::template::{self, Values};
use crate::claims::{is_name, later};
use crate::statement::Statement;
use crate::{Attributes, Claims, Fault, IssueError, NameId};

/// The bytes that are signed.
pub(crate) fn payload(claims: &Claims, partner: &Partner) -> Result<Vec<u8>, IssueError> {
    let settings = partner.legacy();
    values(claims, settings)
        .and_then(|values| template::fill(&settings.template, &values))
        .and_then(|text| encode(text, settings.charset))
        .map_err(|problem| IssueError::layout(partner, problem))
}

/// A layout has no id, so both sides name a token by what was signed. Encrypting it anew
/// therefore does not make it a new token.
pub(crate) fn id_of(payload: &[u8]) -> String {
    crate::claims::id_from(&Digest::Sha256.hash(payload).as_ref()[..20])
}

/// Reads a payload that `partner` signed.
pub(super) fn statement(payload: &[u8], partner: &Partner) -> Result<Statement, Fault> {
    let settings = partner.legacy();
    let text = decode(payload, settings.charset)
        .ok_or_else(|| Fault::malformed("the payload is not UTF-8"))?;
    let values = template::read(&settings.template, &text).map_err(Fault::malformed)?;

    let institution = settings.institution.as_deref().unwrap_or(partner.id());
    // What stands in a field is never shown: if the layouts differ, it is some other field.
    if values
        .get(Placeholder::Issuer)
        .is_some_and(|issuer| issuer != institution)
    {
        return Err(Fault::OtherInstitution {
            expected: institution.to_owned(),
        });
    }
    let subject = values
        .get(Placeholder::Subject)
        .filter(|subject| is_name(subject));
    let subject = subject.ok_or_else(|| Fault::malformed("the subject is empty or too long"))?;
    let time = values.get(Placeholder::Time).unwrap_or("");
    let issued_at = settings
        .time
        .read(time, &settings.time_zone)
        .ok_or_else(|| Fault::malformed("its {time} is not a time in the partner's format"))?;
    Ok(Statement {
        id: id_of(payload),
        name_id: NameId::plain(subject.to_owned()),
        attributes: attributes(&values, settings).map_err(Fault::malformed)?,
        audiences: values
            .get(Placeholder::Audience)
            .map(|audience| vec![audience.to_owned()])
            .into_iter()
            .collect(),
        recipient: None,
        destination: None,
        issued_at,
        not_before: None,
        expires_at: later(issued_at, partner.lifetime()),
        sign_in: None,
        session: None,
        session_expires_at: None,
        in_response_to: None,
    })
}

/// Whether `partner` would take a payload that was made for another as addressed to itself.
pub(super) fn is_addressed_to(payload: &[u8], partner: &Partner) -> bool {
    let settings = partner.legacy();
    let text = decode(payload, settings.charset);
    let values = text.and_then(|text| template::read(&settings.template, &text).ok());
    values.is_some_and(|values| values.get(Placeholder::Audience) == Some(partner.id()))
}

pub(super) fn placeholders(settings: &LegacySettings) -> Result<Vec<Placeholder<'_>>, String> {
    let pieces = Pieces::of(settings.template.as_str())?;
    Ok(pieces
        .rest
        .into_iter()
        .map(|(placeholder, _)| placeholder)
        .collect())
}

fn values(claims: &Claims, settings: &LegacySettings) -> Result<Values, String> {
    let placeholders = placeholders(settings)?;
    let others = claims
        .attributes
        .iter()
        .filter(|(name, _)| !placeholders.contains(&Placeholder::Attribute(name)));
    if let (Some((name, _)), false) = (
        others.clone().next(),
        placeholders.contains(&Placeholder::Attributes),
    ) {
        return Err(format!(
            "the template has no place for the attribute {}",
            Quoted(name)
        ));
    }

    let mut values = Values::default();
    for &placeholder in &placeholders {
        let value = match placeholder {
            Placeholder::Issuer => settings
                .institution
                .as_ref()
                .unwrap_or(&claims.issuer)
                .clone(),
            Placeholder::Audience => claims.audience.clone(),
            Placeholder::Subject => claims.subject.clone(),
            Placeholder::Time => settings
                .time
                .write(claims.issued_at, &settings.time_zone)
                .ok_or("the time does not fit the pattern")?,
            Placeholder::Random => random_number(&claims.nonce, settings.random_digits.get())
                .ok_or("the nonce is too short")?,
            Placeholder::Attributes => {
                let pairs = others
                    .clone()
                    .flat_map(|(name, values)| values.iter().map(move |value| (name, value)));
                form_urlencoded::Serializer::new(String::new())
                    .extend_pairs(pairs)
                    .finish()
            }
            Placeholder::Attribute(name) => {
                match claims.attributes.get(name).map_or(&[][..], Vec::as_slice) {
                    [] => String::new(),
                    [only] => only.clone(),
                    _ => {
                        return Err(format!(
                            "{placeholder} holds one value, and several were passed"
                        ));
                    }
                }
            }
        };
        values.set(placeholder, value);
    }
    Ok(values)
}

fn attributes(values: &Values, settings: &LegacySettings) -> Result<Attributes, String> {
    let mut attributes = Attributes::new();
    for (name, value) in
        form_urlencoded::parse(values.get(Placeholder::Attributes).unwrap_or("").as_bytes())
    {
        attributes
            .entry(name.into_owned())
            .or_default()
            .push(value.into_owned());
    }
    for placeholder in placeholders(settings)? {
        if let Placeholder::Attribute(name) = placeholder {
            if attributes.contains_key(name) {
                return Err(format!(
                    "the attribute {} is given in two places",
                    Quoted(name)
                ));
            }
            let value = values.get(placeholder).filter(|value| !value.is_empty());
            attributes.extend(value.map(|value| (name.to_owned(), vec![value.to_owned()])));
        }
    }
    Ok(attributes)
}

/// Exactly `digits` digits with no leading zero, so that it survives being read as a number.
fn random_number(nonce: &str, digits: u32) -> Option<String> {
    let random = u128::from_be_bytes(*base64::decode(nonce.as_bytes())?.first_chunk()?);
    let smallest = 10_u128.pow(digits - 1);
    Some((smallest + random % (9 * smallest)).to_string())
}

fn encode(text: String, charset: Charset) -> Result<Vec<u8>, String> {
    match charset {
        Charset::Utf8 => Ok(text.into_bytes()),
        Charset::Latin1 => text
            .chars()
            .map(u8::try_from)
            .collect::<Result<_, _>>()
            .map_err(|_| "a value holds a character that ISO-8859-1 lacks".to_owned()),
    }
}

fn decode(bytes: &[u8], charset: Charset) -> Option<String> {
    match charset {
        Charset::Utf8 => String::from_utf8(bytes.to_vec()).ok(),
        Charset::Latin1 => Some(bytes.iter().copied().map(char::from).collect()),
    }
}
