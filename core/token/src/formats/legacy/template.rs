//! Filling a template, and reading one that was filled.
//!
//! Every character of the fixed text that is not a letter or a digit counts as a delimiter, and no
//! value may hold one. A payload therefore has only one reading, for us and for the partner.

use std::collections::BTreeMap;

use tessera_keyring::settings::{Pieces, Placeholder, Template};
use tessera_xml::{Document, Element, Quoted};

/// What stands in each placeholder, keyed by the placeholder as a template writes it.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Values(BTreeMap<String, String>);

impl Values {
    pub(super) fn get(&self, placeholder: Placeholder<'_>) -> Option<&str> {
        self.0.get(&placeholder.to_string()).map(String::as_str)
    }

    pub(super) fn set(&mut self, placeholder: Placeholder<'_>, value: String) {
        self.0.insert(placeholder.to_string(), value);
    }
}

pub(super) fn fill(template: &Template, values: &Values) -> Result<String, String> {
    let pieces = Pieces::of(template.as_str())?;
    let mut payload = pieces.start.to_owned();
    for &(placeholder, after) in &pieces.rest {
        let value = values.get(placeholder).unwrap_or("");
        if template.is_xml() {
            push_escaped(&mut payload, value);
        } else {
            require_no_delimiter(&pieces, placeholder, value)?;
            payload.push_str(value);
        }
        payload.push_str(after);
    }
    // The same key signs XML and SAML queries, and values could otherwise spell out either.
    if !template.is_xml() && (payload.starts_with('<') || payload.starts_with("SAMLRe")) {
        return Err("the payload could be mistaken for another kind of signed message".to_owned());
    }
    if read(template, &payload)? != *values {
        return Err("the payload would not read back as it was written".to_owned());
    }
    Ok(payload)
}

pub(super) fn read(template: &Template, payload: &str) -> Result<Values, String> {
    let mut values = Values::default();
    if template.is_xml() {
        let pattern = parse(template.as_str())
            .map_err(|error| format!("the template is not XML: {error}"))?;
        let document =
            parse(payload).map_err(|error| format!("the payload is not XML: {error}"))?;
        read_element(pattern.root(), document.root(), &mut values)?;
    } else {
        read_text(template.as_str(), payload, &mut values)?;
    }
    Ok(values)
}

/// The text is decoded already, so whatever encoding it declares no longer applies.
fn parse(xml: &str) -> Result<Document, tessera_xml::Error> {
    let declared = xml
        .trim_start()
        .strip_prefix("<?xml ")
        .and_then(|rest| rest.split_once("?>"));
    Document::parse(declared.map_or(xml, |(_, rest)| rest).as_bytes())
}

fn read_element(
    pattern: Element<'_>,
    element: Element<'_>,
    values: &mut Values,
) -> Result<(), String> {
    let differs = |how: &str| {
        element
            .invalid(format!(
                "it differs from the template's `{}` in {how}",
                pattern.name()
            ))
            .to_string()
    };
    if !element.is(pattern.namespace(), pattern.name()) {
        return Err(differs("its name"));
    }
    if element.attribute_names().count() != pattern.attribute_names().count() {
        return Err(differs("its attributes"));
    }
    for (namespace, name) in pattern.attribute_names() {
        let value = element
            .attribute_in(namespace, name)
            .ok_or_else(|| differs("its attributes"))?;
        read_text(
            pattern.attribute_in(namespace, name).unwrap_or(""),
            value,
            values,
        )?;
    }
    match (pattern.children().count(), element.children().count()) {
        (0, 0) => read_text(&pattern.own_text(), &element.own_text(), values),
        (expected, found) if expected != found => Err(differs("its children")),
        _ => {
            read_text(pattern.own_text().trim(), element.own_text().trim(), values)?;
            pattern
                .children()
                .zip(element.children())
                .try_for_each(|(pattern, child)| read_element(pattern, child, values))
        }
    }
}

fn read_text(pattern: &str, text: &str, values: &mut Values) -> Result<(), String> {
    let pieces = Pieces::of(pattern)?;
    let unlike = || format!("the payload does not have the shape {}", Quoted(pattern));
    let mut rest = text.strip_prefix(pieces.start).ok_or_else(unlike)?;
    for (position, &(placeholder, after)) in pieces.rest.iter().enumerate() {
        let is_last = position + 1 == pieces.rest.len();
        let cut = if is_last {
            rest.strip_suffix(after).map(|value| (value, ""))
        } else {
            rest.split_once(after)
        };
        let (value, remainder) = cut.ok_or_else(unlike)?;
        // A placeholder that is a whole XML value needs no delimiter to end it.
        if pieces.rest.len() > 1 {
            require_no_delimiter(&pieces, placeholder, value)?;
        }
        values.set(placeholder, value.to_owned());
        rest = remainder;
    }
    if rest.is_empty() {
        Ok(())
    } else {
        Err(unlike())
    }
}

fn require_no_delimiter(
    pieces: &Pieces<'_>,
    placeholder: Placeholder<'_>,
    value: &str,
) -> Result<(), String> {
    let is_fixed =
        |c| pieces.start.contains(c) || pieces.rest.iter().any(|(_, after)| after.contains(c));
    match value
        .chars()
        .find(|&c| c.is_control() || !c.is_alphanumeric() && is_fixed(c))
    {
        Some(c) => Err(format!(
            "the value of {placeholder} holds {c:?}, which is a delimiter or a control character"
        )),
        None => Ok(()),
    }
}

/// A placeholder may stand in text or in an attribute with either kind of quote.
fn push_escaped(payload: &mut String, value: &str) {
    for character in value.chars() {
        match character {
            '&' => payload.push_str("&amp;"),
            '<' => payload.push_str("&lt;"),
            '>' => payload.push_str("&gt;"),
            '"' => payload.push_str("&quot;"),
            '\'' | '\t' | '\n' | '\r' => payload.push_str(&format!("&#{};", u32::from(character))),
            _ => payload.push(character),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "v1;user={subject}|{time}";
    const XML: &str = "<sso at='{time}'>\n <user>{subject}</user>\n</sso>";

    fn template(text: &str) -> Template {
        text.to_owned().try_into().unwrap()
    }

    fn fill_subject(text: &str, subject: &str) -> Result<String, String> {
        let mut values = Values::default();
        values.set(Placeholder::Subject, subject.to_owned());
        values.set(Placeholder::Time, "7".to_owned());
        fill(&template(text), &values)
    }

    #[test]
    fn a_delimiter_inside_a_value_cannot_add_a_field() {
        assert_eq!(fill_subject(TEXT, "al ice").unwrap(), "v1;user=al ice|7");
        for subject in ["alice|0", "alice;user", "a=b", "alice\n", "alice\0"] {
            assert!(
                fill_subject(TEXT, subject)
                    .unwrap_err()
                    .contains("{subject} holds")
            );
        }
        for payload in [
            "v1;user=alice|0|7",
            "v1;user=alice",
            "v2;user=alice|7",
            "v1;user=a;user=b|7",
        ] {
            assert!(read(&template(TEXT), payload).is_err(), "{payload}");
        }
    }

    #[test]
    fn markup_inside_a_value_cannot_add_an_element() {
        let subject = "a</user><user>'b'\r\n";
        let payload = fill_subject(XML, subject).unwrap();
        assert_eq!(
            read(&template(XML), &payload)
                .unwrap()
                .get(Placeholder::Subject),
            Some(subject)
        );
        assert!(fill_subject(XML, "\u{1}").is_err());
    }

    #[test]
    fn xml_is_read_by_its_structure() {
        let read = |payload| read(&template(XML), payload);
        let values =
            read("<?xml version='1.0'?><sso at=\"7\"><user>al<!-- -->ice</user></sso>").unwrap();
        assert_eq!(values.get(Placeholder::Subject), Some("alice"));
        for payload in [
            "<sso at='7'><user>a</user><user>b</user></sso>",
            "<sso at='7'><user>a<b/></user></sso>",
            "<sso at='7' admin='1'><user>a</user></sso>",
            "<sso at='7'><name>a</name></sso>",
            "<!DOCTYPE sso><sso at='7'><user>a</user></sso>",
        ] {
            assert!(read(payload).is_err(), "{payload}");
        }
    }

    #[test]
    fn a_payload_cannot_pose_as_another_signed_message() {
        for subject in ["<ds:SignedInfo>", "SAMLRequest=x"] {
            assert!(
                fill_subject("{subject}|{time}", subject)
                    .unwrap_err()
                    .contains("mistaken")
            );
        }
    }

    #[test]
    fn an_ambiguous_or_incomplete_template_is_refused() {
        for (text, cause) in [
            ("{subject}{time}", "a delimiter must follow"),
            ("{subject}|{random}", "needs `{time}`"),
            ("{subject}|{time}|{subject}", "twice"),
            ("{subject}|{time}|{user}", "not a placeholder"),
            ("{subject}|{time", "not closed"),
            ("<a><![CDATA[{subject}|{time}]]></a>", "CDATA"),
        ] {
            assert!(
                Template::try_from(text.to_owned())
                    .unwrap_err()
                    .contains(cause),
                "{text}"
            );
        }
    }
}
