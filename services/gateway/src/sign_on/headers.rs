//! Identity in request headers.

use hyper::HeaderMap;
use hyper::header::{HeaderName, HeaderValue};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::config::Application;
use crate::problem::Problem;
use crate::proxy::headers::value;
use crate::session::Person;

/// `,` separates values, and some decoders read `+` as a space.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b',').add(b'+').add(b'"');

pub(crate) fn write(
    application: &Application,
    person: &Person,
    headers: &mut HeaderMap,
) -> Result<(), Problem> {
    let user = super::account(application, person)?;
    for (name, text) in [
        ("tessera-subject", &person.subject),
        ("tessera-issuer", &person.issuer),
        ("tessera-account", &person.account),
        ("tessera-user", &user),
    ] {
        headers.insert(HeaderName::from_static(name), encoded([text])?);
    }
    for (name, values) in &person.attributes {
        if application
            .attributes
            .as_ref()
            .is_none_or(|wanted| wanted.contains(name))
            && let Some(header) = attribute_header(name)
        {
            headers
                .try_append(header, encoded(values)?)
                .map_err(Problem::bad_request)?;
        }
    }
    for (name, template) in &application.headers {
        if let Ok(text) = template.fill(person) {
            headers.insert(name, encoded([&text])?);
        }
    }
    Ok(())
}

/// Many servers drop a header with other punctuation in its name.
fn attribute_header(name: &str) -> Option<HeaderName> {
    let name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "-");
    format!("tessera-attribute-{name}").parse().ok()
}

fn encoded<'t>(texts: impl IntoIterator<Item = &'t String>) -> Result<HeaderValue, Problem> {
    let texts: Vec<_> = texts
        .into_iter()
        .map(|text| utf8_percent_encode(text, ESCAPED).to_string())
        .collect();
    value(texts.join(","))
}
