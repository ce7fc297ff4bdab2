//! The XML reader and the canonical forms, under all the other XML targets.

use tessera_xml::{Document, Element};

use crate::{Target, or_refused, reshape};

/// Any XML document.
pub const XML: Target = Target {
    name: "xml",
    seeds,
    check: |input| check(input).is_some(),
    syntax: Some(&reshape::XML),
};

const SAMPLE: &str = "<r xmlns=\"urn:d\" xmlns:a=\"urn:a\" a:k=\"1\t2&#10;\" ID='\"'>é&amp;&#xD;\r\n\
    <a:e xml:lang=\"en\" xmlns:a=\"urn:b\"><e xmlns=\"\"/></a:e><!-- c --><![CDATA[<]]><?p d?></r>";

fn seeds() -> Vec<Vec<u8>> {
    let latin1 = format!("<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?>{SAMPLE}");
    vec![
        SAMPLE.into(),
        latin1.chars().map(|c| u8::try_from(c).unwrap()).collect(),
        format!("\u{feff}{SAMPLE}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
    ]
}

/// Each form is a document that reads as the original does, and is its own canonical form.
fn check(input: &[u8]) -> Option<()> {
    let document = or_refused(Document::parse(input))?;
    or_refused(document.require_unique_ids());
    let root = document.root();
    let copy = reread(root, &or_refused(root.to_xml())?)?;
    assert_eq!(copy.root().to_xml(), root.to_xml());
    let canonical = or_refused(root.canonical())?;
    assert_eq!(reread(root, &canonical)?.root().canonical(), Ok(canonical));
    Some(())
}

fn reread(original: Element<'_>, form: &str) -> Option<Document> {
    let document = match Document::parse(form.as_bytes()) {
        // Escaping, or moving declarations, can take a document over a limit.
        Err(error)
            if ["longer than", "more than"]
                .iter()
                .any(|it| error.problem.contains(it)) =>
        {
            return None;
        }
        outcome => outcome.unwrap(),
    };
    assert_eq!(reading(document.root()), reading(original));
    Some(document)
}

/// All that a caller can learn from the elements.
fn reading(root: Element<'_>) -> Vec<String> {
    let read = |element: Element<'_>| {
        let mut attributes: Vec<_> = element
            .attribute_names()
            .map(|(namespace, name)| (namespace, name, element.attribute_in(namespace, name)))
            .collect();
        attributes.sort_unstable();
        let (text, children) = (element.own_text(), element.children().count());
        format!("{element:?} {attributes:?} {text:?} {children}")
    };
    root.descendants().map(read).collect()
}
