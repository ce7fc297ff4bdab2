//! Finds the login form in a page, and what a browser would send with it.

use html5gum::{DefaultEmitter, StartTag, Token, Tokenizer};
use zeroize::Zeroizing;

use crate::config::Form;

/// Names and values stay bytes, so hidden fields return in the page's own encoding.
type Field = (Vec<u8>, Vec<u8>);

#[derive(Debug, Default)]
pub(super) struct LoginForm {
    pub(super) action: String,
    fields: Vec<Field>,
    user_field: Option<Vec<u8>>,
    password_fields: Vec<Vec<u8>>,
    has_button: bool,
    /// The `<select>` that is open, and whether it has a field yet.
    select: Option<(Vec<u8>, bool)>,
}

impl LoginForm {
    /// The first form with the configured password field, or else with just one. Forms with more
    /// register a user or change a password.
    pub(super) fn find(html: &[u8], settings: &Form) -> Option<Self> {
        let mut emitter = DefaultEmitter::default();
        emitter.naively_switch_states(true);
        let is_wanted = |form: &Self| match &settings.password_field {
            Some(name) => form.password_fields.iter().any(|it| it == name.as_bytes()),
            None => form.password_fields.len() == 1,
        };
        let mut open: Option<Self> = None;
        for Ok(token) in Tokenizer::new_with_emitter(html, emitter) {
            match (token, &mut open) {
                (Token::StartTag(tag), None) if *tag.name == b"form" => {
                    let action = attribute(&tag, "action").unwrap_or_default();
                    let action = String::from_utf8_lossy(action).into_owned();
                    open = Some(Self {
                        action,
                        ..Self::default()
                    });
                }
                (Token::StartTag(tag), Some(form)) => form.add(&tag),
                (Token::EndTag(tag), Some(form)) if *tag.name == b"form" => {
                    if is_wanted(form) {
                        break;
                    }
                    open = None;
                }
                _ => {}
            }
        }
        open.filter(is_wanted)
    }

    /// HTML, "constructing the entry list", for the controls that login forms have.
    fn add(&mut self, tag: &StartTag<()>) {
        let has = |name| attribute(tag, name).is_some();
        let value = attribute(tag, "value").unwrap_or_default().to_vec();
        if *tag.name == b"option"
            && let Some((name, chosen)) = &mut self.select
        {
            if !*chosen || has("selected") {
                self.fields.retain(|(it, _)| it != name);
                self.fields.push((name.clone(), value));
            }
            *chosen = true;
            return;
        }
        let name = attribute(tag, "name")
            .filter(|_| !has("disabled"))
            .map(<[u8]>::to_vec);
        if *tag.name == b"select" {
            self.select = name.map(|name| (name, false));
            return;
        }
        let kind = attribute(tag, "type")
            .unwrap_or_default()
            .to_ascii_lowercase();
        match (tag.name.as_slice(), kind.as_slice(), name) {
            // Pressing Enter sends the first button.
            (b"input", b"submit", name) | (b"button", b"submit" | b"", name)
                if !self.has_button =>
            {
                self.has_button = true;
                self.fields.extend(name.map(|name| (name, value)));
            }
            (b"input", b"submit" | b"button" | b"reset" | b"file" | b"image", _) => {}
            (b"input", b"password", Some(name)) => self.password_fields.push(name),
            (b"input", b"checkbox" | b"radio", Some(name)) => {
                let value = if has("value") { value } else { b"on".to_vec() };
                self.fields.extend(has("checked").then_some((name, value)));
            }
            (b"input", kind, Some(name)) => {
                if kind != b"hidden" && self.password_fields.is_empty() {
                    self.user_field = Some(name.clone());
                }
                self.fields.push((name, value));
            }
            _ => {}
        }
    }

    /// The body to post. Without a setting, the name goes in the last text field before the password.
    pub(super) fn filled(
        &self,
        settings: &Form,
        user: &str,
        password: &str,
    ) -> Option<Zeroizing<String>> {
        let user_field = settings
            .user_field
            .as_ref()
            .map(String::as_bytes)
            .or(self.user_field.as_deref())?;
        let password_field = settings.password_field.as_ref().map(String::as_bytes);
        let password_field = password_field.or(self.password_fields.first().map(Vec::as_slice))?;
        let extra = settings
            .fields
            .iter()
            .map(|(name, value)| (name.as_bytes(), value.as_bytes()));
        let typed: Vec<_> = extra
            .chain([
                (user_field, user.as_bytes()),
                (password_field, password.as_bytes()),
            ])
            .collect();
        let kept = self
            .fields
            .iter()
            .map(|(name, value)| (name.as_slice(), value.as_slice()));
        let kept = kept.filter(|(name, _)| typed.iter().all(|(it, _)| it != name));

        let mut pieces = Vec::new();
        for (name, value) in kept.chain(typed.iter().copied()) {
            pieces.extend(form_urlencoded::byte_serialize(name).chain(["="]));
            pieces.extend(form_urlencoded::byte_serialize(value).chain(["&"]));
        }
        pieces.pop();
        Some(pieces.concat().into())
    }
}

fn attribute<'t>(tag: &'t StartTag<()>, name: &str) -> Option<&'t [u8]> {
    tag.attributes
        .get(name.as_bytes())
        .map(|value| value.as_slice())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_login_form_is_filled_as_a_browser_would() {
        let html = b"<script>'<form><input type=password name=x></form>'</script>
            <!-- <form><input type=password name=y></form> -->
            <form action=/search><input name=q></form>
            <form action=/join><input type=password name=a><input type=password name=b></form>
            <FORM ACTION='in?a=1&amp;b=2'><INPUT TYPE=Hidden NAME=csrf VALUE='&lt;\xe9 +'>
            <input name=off disabled><input name=who value=old><input type=password name=pw>
            <input type=checkbox name=no><input type=checkbox name=yes checked>
            <select name=realm><option value=a><option value=b selected><option value=c></select>
            <button name=go value=1></button><input type=submit name=cancel>";
        let settings = toml::from_str("page = ''\nfields.lang = 'en'").unwrap();
        let form = LoginForm::find(html, &settings).unwrap();
        assert_eq!(form.action, "in?a=1&b=2");
        assert_eq!(
            form.filled(&settings, "a&b=c", "p w").unwrap().as_str(),
            "csrf=%3C%E9+%2B&yes=on&realm=b&go=1&lang=en&who=a%26b%3Dc&pw=p+w"
        );
    }
}
