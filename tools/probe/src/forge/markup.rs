//! Text surgery on XML that we wrote ourselves.
//!
//! That XML is in canonical form: every `<` starts a tag, every element has an end tag, and
//! attributes are in double quotes. A parser would be no use, since many of the results are
//! exactly what ours refuses. An edit that finds nothing to change returns its input.

use std::ops::Range;

/// The qualified name of the first element.
pub(crate) fn root_name(xml: &str) -> &str {
    xml.trim_start_matches('<')
        .split([' ', '>'])
        .next()
        .unwrap_or_default()
}

/// The first element with this local name, tags included.
pub(crate) fn element<'x>(xml: &'x str, name: &str) -> Option<&'x str> {
    xml.get(find(xml, name)?.0)
}

/// The text of the first element with this local name.
pub(crate) fn text<'x>(xml: &'x str, name: &str) -> Option<&'x str> {
    xml.get(find(xml, name)?.1)
}

/// The value of the first attribute with this name.
pub(crate) fn attribute<'x>(xml: &'x str, name: &str) -> Option<&'x str> {
    xml.get(attribute_value(xml, name)?)
}

pub(crate) fn with_text(xml: &str, name: &str, text: &str) -> String {
    splice(xml, find(xml, name).map(|(_, content)| content), text)
}

pub(crate) fn with_attribute(xml: &str, name: &str, value: &str) -> String {
    splice(xml, attribute_value(xml, name), value)
}

/// Without the first element of this name.
pub(crate) fn without_element(xml: &str, name: &str) -> String {
    splice(xml, find(xml, name).map(|(whole, _)| whole), "")
}

/// Without any attribute of this name.
pub(crate) fn without_attribute(xml: &str, name: &str) -> String {
    let mut xml = xml.to_owned();
    while let Some(value) = attribute_value(&xml, name) {
        xml.replace_range(value.start - name.len() - 3..value.end + 1, "");
    }
    xml
}

/// With `child` after the `Issuer`, where a signature belongs.
pub(crate) fn after_issuer(xml: &str, child: &str) -> String {
    splice(
        xml,
        find(xml, "Issuer").map(|(whole, _)| whole.end..whole.end),
        child,
    )
}

/// With `child` as the root's last child.
pub(crate) fn append(xml: &str, child: &str) -> String {
    splice(xml, xml.rfind("</").map(|at| at..at), child)
}

fn splice(xml: &str, range: Option<Range<usize>>, text: &str) -> String {
    let mut edited = xml.to_owned();
    if let Some(range) = range {
        edited.replace_range(range, text);
    }
    edited
}

/// The ranges of an element and of its content.
fn find(xml: &str, name: &str) -> Option<(Range<usize>, Range<usize>)> {
    let (start, qualified) = xml.match_indices('<').find_map(|(at, _)| {
        let qualified = root_name(&xml[at..]);
        (!qualified.starts_with('/') && qualified.rsplit(':').next() == Some(name))
            .then_some((at, qualified))
    })?;
    let content = start + tag_length(&xml[start..])?;
    let end_tag = format!("</{qualified}>");
    let end = content + xml[content..].find(&end_tag)?;
    Some((start..end + end_tag.len(), content..end))
}

fn tag_length(tag: &str) -> Option<usize> {
    let mut quoted = false;
    let end = tag.bytes().position(|byte| {
        quoted ^= byte == b'"';
        byte == b'>' && !quoted
    })?;
    Some(end + 1)
}

fn attribute_value(xml: &str, name: &str) -> Option<Range<usize>> {
    let lead = format!(" {name}=\"");
    xml.match_indices('<').find_map(|(at, _)| {
        let tag = &xml[at..at + tag_length(&xml[at..])?];
        let start = tag.find(&lead)? + lead.len();
        Some(at + start..at + start + tag[start..].find('"')?)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const XML: &str = r#"<a:R ID="1>2"><a:Issuer>say ID="x"</a:Issuer><a:IssuerName ID="3">n</a:IssuerName></a:R>"#;

    #[test]
    fn elements_are_found_by_their_whole_local_name() {
        assert_eq!(text(XML, "IssuerName"), Some("n"));
        assert_eq!(
            element(XML, "Issuer"),
            Some(r#"<a:Issuer>say ID="x"</a:Issuer>"#)
        );
        assert_eq!(text(XML, "R").map(|text| &text[..10]), Some("<a:Issuer>"));
        assert_eq!(element(XML, "Name"), None);
    }

    #[test]
    fn text_that_looks_like_an_attribute_is_left_alone() {
        assert_eq!(
            without_attribute(XML, "ID"),
            r#"<a:R><a:Issuer>say ID="x"</a:Issuer><a:IssuerName>n</a:IssuerName></a:R>"#
        );
    }
}
