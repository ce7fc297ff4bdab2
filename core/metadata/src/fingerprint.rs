//! One number that two operators can compare for a whole entity.
//!
//! It covers the entity's elements, their text, and the attributes that bear on trust. It leaves
//! out what changes in transit or between two downloads: white space, prefixes, comments, `ID`,
//! `validUntil` and the metadata's own signature.

use tessera_keyring::Fingerprint;
use tessera_xml::{Element, ns};

use crate::vocabulary::TESSERA;

const VERSION: &str = "tessera metadata fingerprint 1";
const ATTRIBUTES: [&str; 10] = [
    "entityID",
    "environment",
    "protocolSupportEnumeration",
    "use",
    "Binding",
    "Location",
    "ResponseLocation",
    "index",
    "isDefault",
    "contactType",
];
const OUR_ATTRIBUTES: [&str; 2] = ["tier", "role"];

pub(crate) fn of(entity: Element<'_>) -> Fingerprint {
    let mut outline = Vec::new();
    field(&mut outline, b'V', VERSION);
    describe(&mut outline, entity);
    Fingerprint::of(&outline)
}

/// The parser has bounded the depth.
fn describe(outline: &mut Vec<u8>, element: Element<'_>) {
    field(outline, b'N', element.namespace());
    field(outline, b'(', element.name());
    let plain = ATTRIBUTES.map(|name| (name, element.attribute(name)));
    let ours = OUR_ATTRIBUTES.map(|name| (name, element.attribute_in(TESSERA, name)));
    for (name, value) in plain.into_iter().chain(ours) {
        if let Some(value) = value {
            field(outline, b'A', name);
            field(
                outline,
                b'=',
                &value.split_whitespace().collect::<Vec<_>>().join(" "),
            );
        }
    }
    field(
        outline,
        b'T',
        &element
            .text()
            .unwrap_or_default()
            .split_whitespace()
            .collect::<String>(),
    );
    for child in element
        .children()
        .filter(|child| !child.is(ns::DSIG, "Signature"))
    {
        describe(outline, child);
    }
    field(outline, b')', "");
}

fn field(outline: &mut Vec<u8>, kind: u8, text: &str) {
    outline.push(kind);
    outline.extend((text.len() as u64).to_be_bytes());
    outline.extend(text.as_bytes());
}
