//! "t of these n authorities".

use std::fmt;

use tessera_keyring::settings::QuorumSettings;

use crate::name::check_label;
use crate::{Error, GlobalName};

/// How many of which authorities must agree.
///
/// Authorities are numbered from 1 in the order of their names. That number is where each one's
/// share lies on the polynomial.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SubPolicy {
    threshold: u16,
    authorities: Vec<String>,
}

impl SubPolicy {
    /// The most authorities that one key can be split among.
    pub(crate) const MAX_AUTHORITIES: usize = 16;

    /// `threshold` of `authorities`. A threshold of 1 would give each of them the whole key.
    pub fn new(
        threshold: usize,
        authorities: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Self, Error> {
        let mut authorities: Vec<String> = authorities.into_iter().map(Into::into).collect();
        let invalid = |problem: String| Err(Error::invalid("the sub-policy", problem));
        let count = authorities.len();
        if !(2..=Self::MAX_AUTHORITIES).contains(&count) {
            return invalid(format!(
                "it needs 2 to {} authorities, and has {count}",
                Self::MAX_AUTHORITIES
            ));
        }
        authorities
            .iter()
            .try_for_each(|name| check_label("the authority name", name))?;
        authorities.sort();
        if let Some([twice, _]) = authorities.array_windows().find(|[a, b]| a == b) {
            return invalid(format!("it lists {twice} twice"));
        }
        match u16::try_from(threshold) {
            Ok(small) if (2..=count).contains(&threshold) => Ok(Self {
                threshold: small,
                authorities,
            }),
            _ => invalid(format!(
                "its threshold is {threshold}, and must be from 2 to {count}"
            )),
        }
    }

    /// How many must agree.
    pub fn threshold(&self) -> usize {
        self.threshold.into()
    }

    /// Their names, in order.
    pub fn authorities(&self) -> &[String] {
        &self.authorities
    }

    /// Whether `authority` is one of them.
    pub fn includes(&self, authority: &str) -> bool {
        self.number_of(authority).is_ok()
    }

    /// How many of them have a part in `name`.
    pub fn parts_of(&self, name: &GlobalName) -> usize {
        self.authorities
            .iter()
            .filter(|authority| name.part(authority).is_some())
            .count()
    }

    /// The threshold and the number of authorities.
    pub(crate) fn size(&self) -> (u16, u16) {
        (
            self.threshold,
            self.numbered().last().map_or(0, |(number, _)| number),
        )
    }

    pub(crate) fn numbered(&self) -> impl Iterator<Item = (u16, &str)> {
        (1..).zip(self.authorities.iter().map(String::as_str))
    }

    pub(crate) fn number_of(&self, authority: &str) -> Result<u16, Error> {
        let found = self.numbered().find(|(_, name)| *name == authority);
        let stranger = || {
            Error::invalid(
                format!("the authority {authority:?}"),
                format!("it is not among {self}"),
            )
        };
        found.map(|(number, _)| number).ok_or_else(stranger)
    }

    pub(crate) fn name_of(&self, number: u16) -> &str {
        self.numbered()
            .find(|(other, _)| *other == number)
            .map_or("", |(_, name)| name)
    }
}

impl TryFrom<&QuorumSettings> for SubPolicy {
    type Error = Error;

    fn try_from(settings: &QuorumSettings) -> Result<Self, Error> {
        Self::new(settings.threshold(), settings.authorities().keys())
    }
}

/// `2 of A1, A2, A3`. A quorum's fingerprint covers this text.
impl fmt::Display for SubPolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {}", self.threshold, self.authorities.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_same_authorities_in_any_order_are_one_sub_policy() {
        assert_eq!(
            SubPolicy::new(2, ["B", "C", "A"]).unwrap().to_string(),
            "2 of A, B, C"
        );
    }

    #[test]
    fn one_authority_is_never_enough_and_never_counts_twice() {
        let problem = |t, names: &[&str]| {
            SubPolicy::new(t, names.iter().copied())
                .unwrap_err()
                .to_string()
        };
        assert!(problem(1, &["A", "B"]).contains("from 2 to 2"));
        assert!(problem(3, &["A", "B"]).contains("threshold is 3"));
        assert!(problem(2, &["A", "B", "A"]).contains("A twice"));
        assert!(problem(2, &["A"; 17]).contains("has 17"));
    }
}
