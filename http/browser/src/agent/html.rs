//! Finds forms, links and refreshes in HTML.

use html5gum::{StartTag, Token, Tokenizer};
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
    let mut tokens = tokens(html);
    let form = tokens.find_map(|it| tag(it, "form"))?;
    let fields = tokens
        .take_while(|it| !matches!(it, Token::EndTag(end) if *end.name == b"form"))
        .filter_map(|it| {
            let input = tag(it, "input")?;
            let value = attribute(&input, "value").unwrap_or_default();
            Some((attribute(&input, "name")?, value))
        })
        .collect();
    let action = base.join(&attribute(&form, "action").unwrap_or_default());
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
    let mut metas = tokens(html).filter_map(|it| tag(it, "meta"));
    let meta = metas.find(|it| attribute(it, "http-equiv").as_deref() == Some("refresh"))?;
    Some(
        attribute(&meta, "content")?
            .split_once("url=")?
            .1
            .to_owned(),
    )
}

pub(super) fn frames(html: &str) -> impl Iterator<Item = String> {
    tokens(html).filter_map(|it| attribute(&tag(it, "iframe")?, "src"))
}

pub(super) fn link(html: &str, text: &str) -> Option<String> {
    let is_label =
        |it: &Token| matches!(it, Token::String(it) if it.trim_ascii() == text.as_bytes());
    let mut pairs = tokens(html).zip(tokens(html).skip(1));
    pairs.find_map(|(it, next)| attribute(&tag(it, "a").filter(|_| is_label(&next))?, "href"))
}

/// As a browser without scripts reads it, so what is in `<noscript>` counts.
fn tokens(html: &str) -> impl Iterator<Item = Token> {
    Tokenizer::new(html).flatten()
}

fn tag(token: Token, name: &str) -> Option<StartTag<()>> {
    match token {
        Token::StartTag(tag) if *tag.name == name.as_bytes() => Some(tag),
        _ => None,
    }
}

fn attribute(tag: &StartTag<()>, name: &str) -> Option<String> {
    Some(String::from_utf8_lossy(tag.attributes.get(name.as_bytes())?).into_owned())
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
