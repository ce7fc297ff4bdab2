//! Text with a user's details in it, such as `CORP\{attribute.login}`.

use serde::Deserialize;

use crate::session::Person;

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Template(Vec<Piece>);

#[derive(Clone, Debug)]
enum Piece {
    Text(String),
    Subject,
    Issuer,
    Account,
    Attribute(String),
}

impl Template {
    pub(crate) fn subject() -> Self {
        Self(vec![Piece::Subject])
    }

    /// Fails with the name of an attribute that does not have exactly one value. Picking one of
    /// several could pick another person's account.
    pub(crate) fn fill(&self, person: &Person) -> Result<String, &str> {
        let mut text = String::new();
        for piece in &self.0 {
            text.push_str(match piece {
                Piece::Text(text) => text,
                Piece::Subject => &person.subject,
                Piece::Issuer => &person.issuer,
                Piece::Account => &person.account,
                Piece::Attribute(name) => match person.attributes.get(name).map(Vec::as_slice) {
                    Some([value]) if !value.is_empty() => value,
                    _ => return Err(name),
                },
            });
        }
        Ok(text)
    }
}

impl TryFrom<String> for Template {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let mut text = text.as_str();
        if text.is_empty() || text.chars().any(char::is_control) {
            return Err("write text on one line, such as \"{subject}\"".into());
        }
        let mut pieces = Vec::new();
        while let Some((before, rest)) = text.split_once('{') {
            let (name, after) = rest.split_once('}').ok_or("a `{` has no `}`")?;
            pieces.push(Piece::Text(before.to_owned()));
            pieces.push(match (name, name.strip_prefix("attribute.")) {
                ("subject", _) => Piece::Subject,
                ("issuer", _) => Piece::Issuer,
                ("account", _) => Piece::Account,
                (_, Some(attribute)) if !attribute.is_empty() => Piece::Attribute(attribute.into()),
                _ => {
                    return Err(format!(
                        "{{{name}}} is unknown; use {{subject}}, {{issuer}}, {{account}} or \
                         {{attribute.NAME}}"
                    ));
                }
            });
            text = after;
        }
        pieces.push(Piece::Text(text.to_owned()));
        Ok(Self(pieces))
    }
}
