//! `[sessions]`: how long sessions last, and where a visitor without one is sent.

use jiff::SignedDuration;
use serde::Deserialize;

use super::duration::{Period, or_minutes};

/// The `[sessions]` section. A provider and a bank each read their own keys.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SessionSettings {
    idle: Option<Period>,
    absolute: Option<Period>,
    extend_every: Option<Period>,
    landing: Option<Landing>,
    default_partner: Option<String>,
    list_partners: bool,
    unsolicited: Unsolicited,
    hand_off_idle: Option<Period>,
    hand_off_absolute: Option<Period>,
}

/// What a provider does with a token that it did not ask for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Unsolicited {
    /// Open a session if the token came from its issuer's site, or from no browser. Otherwise
    /// confirm.
    #[default]
    Accept,
    /// Always ask the bank who is at this browser.
    Confirm,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
struct Landing(String);

impl SessionSettings {
    /// A provider session's timeout without a request.
    pub fn idle(&self) -> SignedDuration {
        or_minutes(self.idle, 15)
    }

    /// A provider session's timeout regardless of activity.
    pub fn absolute(&self) -> SignedDuration {
        or_minutes(self.absolute, 8 * 60)
    }

    /// How often an active provider session extends its hand-off at the bank.
    pub fn extend_every(&self) -> SignedDuration {
        or_minutes(self.extend_every, 1)
    }

    /// The provider's page for a user who asked for none.
    pub fn landing(&self) -> Option<&str> {
        self.landing.as_ref().map(|Landing(path)| path.as_str())
    }

    /// The institution to which a visitor of unknown origin is sent.
    pub fn default_partner(&self) -> Option<&str> {
        self.default_partner.as_deref()
    }

    /// Whether such a visitor may see the list of institutions.
    pub fn list_partners(&self) -> bool {
        self.list_partners
    }

    /// What to do with a token that was not asked for.
    pub fn unsolicited(&self) -> Unsolicited {
        self.unsolicited
    }

    /// How long the bank keeps a hand-off session that is not extended.
    pub fn hand_off_idle(&self) -> SignedDuration {
        or_minutes(self.hand_off_idle, 20)
    }

    /// How long after the user's sign-in the bank ends every hand-off session.
    pub fn hand_off_absolute(&self) -> SignedDuration {
        or_minutes(self.hand_off_absolute, 8 * 60)
    }
}

impl TryFrom<String> for Landing {
    type Error = &'static str;

    fn try_from(path: String) -> Result<Self, Self::Error> {
        if !path.starts_with('/') || path.starts_with("//") || path.contains('\\') {
            return Err("`landing` must be a path on this site, such as \"/home\"");
        }
        Ok(Self(path))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_that_would_send_users_round_in_circles_are_refused() {
        for (text, words) in [
            ("idle = 0", "longer than zero"),
            ("landing = 'https://elsewhere.example'", "path on this site"),
            ("landing = '//elsewhere.example'", "path on this site"),
        ] {
            let error = toml::from_str::<SessionSettings>(text).unwrap_err();
            assert!(error.to_string().contains(words), "{error}");
        }
    }
}
