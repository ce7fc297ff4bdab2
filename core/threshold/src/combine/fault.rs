//! Who failed, and how.

use std::collections::BTreeMap;
use std::fmt;

use tessera_keyring::printable;

/// Why an authority did not help to make a signature.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// It was not asked, for this reason.
    NotAsked(String),
    /// It could not be reached, or cannot work at present.
    Unreachable(String),
    /// It did not answer in time.
    TooSlow,
    /// It would not sign, and said this.
    Refused(String),
    /// It lied: what it sent is not what its share would have produced.
    WrongShare,
    /// Its share belongs to another key.
    OtherKey,
    /// Its share belongs to another sharing of this key than the others' do.
    #[non_exhaustive]
    OtherRound {
        /// The round of its share.
        held: u64,
        /// The round of the others'.
        needed: u64,
    },
}

impl Fault {
    /// A stable word for logs and programs.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::NotAsked(_) => "not_asked",
            Self::Unreachable(_) => "unreachable",
            Self::TooSlow => "too_slow",
            Self::Refused(_) => "refused",
            Self::WrongShare => "wrong_share",
            Self::OtherKey => "other_key",
            Self::OtherRound { .. } => "other_round",
        }
    }
}

/// Reads on from the authority's name. Its own words are cut short and made safe to print.
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |text: &str| printable(&text.chars().take(400).collect::<String>());
        match self {
            Self::NotAsked(why) => write!(f, "was not asked ({})", shown(why)),
            Self::Unreachable(why) => write!(f, "is unavailable ({})", shown(why)),
            Self::TooSlow => f.write_str("did not answer in time"),
            Self::Refused(why) => write!(f, "refused ({})", shown(why)),
            Self::WrongShare => f.write_str("sent a wrong share"),
            Self::OtherKey => f.write_str("holds a share of another key"),
            Self::OtherRound { held, needed } if held == needed => {
                write!(f, "holds a share of another sharing of round {held}")
            }
            Self::OtherRound { held, needed } => {
                write!(f, "holds a share of refresh round {held}, not {needed}")
            }
        }
    }
}

/// The faults of a quorum's authorities, by name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Faults(pub(super) BTreeMap<String, Fault>);

impl Faults {
    /// The fault of one authority.
    pub fn of(&self, authority: &str) -> Option<&Fault> {
        self.0.get(authority)
    }

    /// Each authority at fault.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Fault)> {
        self.0
            .iter()
            .map(|(authority, fault)| (authority.as_str(), fault))
    }

    /// Whether nobody was at fault.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Display for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let each: Vec<_> = self
            .iter()
            .map(|(authority, fault)| format!("{authority} {fault}"))
            .collect();
        f.write_str(&each.join("; "))
    }
}
