//! Finds forms, links and refreshes in tidy HTML, whose attribute values are quoted.

use url::Url;

/// A form, as a browser would submit it untouched.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Form {
    /// Where it posts.
    pub action: Url,
    /// Each named input and its value.
    pub fields: Vec<(String, String)>,
}

impl Form {
    /// The value of a field.
    pub fn field(&self, name: &str) -> Option<&str> {
        self.fields
            .iter()
            .find_map(|(n, value)| (n == name).then_some(value.as_str()))
    }
}

pub(super) fn form(html: &str, base: &Url) -> Option<Form> {
    let (tag, rest) = tags(html, "form").next()?;
    let content = rest.split("</form").next()?;
    let fields = tags(content, "input")
        .filter_map(|(input, _)| {
            let value = attribute(input, "value").unwrap_or_default();
            Some((attribute(input, "name")?, value))
        })
        .collect();
    let action = base.join(&attribute(tag, "action").unwrap_or_default());
    Some(Form {
        action: action.ok()?,
        fields,
    })
}

/// Whether a script on the page, its own or SimpleSAMLphp's `post.js`, would submit its form.
pub(super) fn submits_itself(html: &str) -> bool {
    [".submit()", ".submit.call(", "/post.js"]
        .iter()
        .any(|sign| html.contains(sign))
}

pub(super) fn refresh(html: &str) -> Option<String> {
    let (tag, _) = tags(html, "meta")
        .find(|(tag, _)| attribute(tag, "http-equiv").is_some_and(|kind| kind == "refresh"))?;
    Some(attribute(tag, "content")?.split_once("url=")?.1.to_owned())
}

pub(super) fn frames(html: &str) -> impl Iterator<Item = String> {
    tags(html, "iframe").filter_map(|(tag, _)| attribute(tag, "src"))
}

pub(super) fn link(html: &str, text: &str) -> Option<String> {
    let (tag, _) = tags(html, "a").find(|(_, rest)| {
        rest.split_once("</a")
            .is_some_and(|(label, _)| unescape(label.trim()) == text)
    })?;
    attribute(tag, "href")
}

/// For each start tag of that name: its attributes, and all that follows it.
fn tags<'a>(html: &'a str, name: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
    html.match_indices('<').filter_map(move |(at, _)| {
        let rest = html.get(at + 1..)?.strip_prefix(name)?;
        rest.starts_with(|c: char| c == '>' || c.is_whitespace())
            .then(|| rest.split_once('>'))?
    })
}

fn attribute(mut tag: &str, wanted: &str) -> Option<String> {
    loop {
        let (before, rest) = tag.split_once('=')?;
        let quote = rest.chars().next().filter(|c| matches!(c, '"' | '\''))?;
        let (value, after) = rest.get(1..)?.split_once(quote)?;
        if before.split_whitespace().next_back() == Some(wanted) {
            return Some(unescape(value));
        }
        tag = after;
    }
}

fn unescape(text: &str) -> String {
    let mut pieces = text.split('&');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let known = piece
            .split_once(';')
            .and_then(|(name, rest)| Some((entity(name)?, rest)));
        let (first, rest) = known.unwrap_or(('&', piece));
        plain.push(first);
        plain.push_str(rest);
    }
    plain
}

fn entity(name: &str) -> Option<char> {
    match name {
        "amp" => Some('&'),
        "lt" => Some('<'),
        "gt" => Some('>'),
        "quot" => Some('"'),
        "apos" => Some('\''),
        _ => char::from_u32(match name.strip_prefix("#x") {
            Some(hex) => u32::from_str_radix(hex, 16).ok()?,
            None => name.strip_prefix('#')?.parse().ok()?,
        }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_form_is_read_with_its_escapes_undone() {
        let html = r#"<form method='post' action="acs?a=1&amp;b=2"><input required name="x"
            value="&#60;&#x2F;&c"/><input type="submit"></form><input name="outside">"#;
        let form = form(html, &Url::parse("http://localhost/p/q").unwrap()).unwrap();
        assert_eq!(form.action.as_str(), "http://localhost/p/acs?a=1&b=2");
        assert_eq!(form.fields, [("x".to_owned(), "</&c".to_owned())]);
    }
}
