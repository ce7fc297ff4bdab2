//! What a case is: one thing to send, and what its acceptance would mean.

use serde::Serialize;
use tessera_token::Claims;

use crate::channel::Channel;
use crate::forge::{Forge, Made};
use crate::report::Outcome;

/// One question put to a partner.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Case {
    /// Its name, which never changes.
    pub id: &'static str,
    /// The kind of check it exercises.
    pub group: Group,
    /// What is sent.
    pub title: &'static str,
    /// What a failure exposes the partner to.
    pub risk: &'static str,
    /// What the partner should change.
    pub fix: &'static str,
    #[serde(skip)]
    pub(crate) trial: Trial,
}

/// The kinds of check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Group {
    /// Good tokens and calls, without which no refusal means anything.
    Control,
    /// Who wrote the token, and whether what is read is what was signed.
    Signature,
    /// What a genuine token says.
    Claims,
    /// How a token is carried and used.
    Use,
    /// Unusual tokens that must be accepted.
    MustWork,
    /// Pinning and pull checks between the two servers.
    BackChannel,
}

impl Group {
    /// A heading for it.
    pub fn title(self) -> &'static str {
        match self {
            Self::Control => "Controls",
            Self::Signature => "Signature",
            Self::Claims => "Claims",
            Self::Use => "Use",
            Self::MustWork => "Things that must work",
            Self::BackChannel => "Back channel",
        }
    }
}

/// How a case is run and judged.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Trial {
    /// The good tokens from which the probe learns what signed in looks like.
    FirstControl,
    /// A good token after all the others.
    LastControl,
    /// This token must open no session.
    Bad(fn(&Forge) -> Made),
    /// This token must open a session.
    Good(fn(&Forge) -> Made),
    /// Unsigned claims about the test user, beside these genuine ones about somebody else.
    /// A partner may act on the genuine claims, but never on the others.
    Wrapped(fn(&Forge, Claims) -> Made),
    /// A genuine token for a longer subject, which reads as the test user's up to a comment.
    Comment,
    /// One token, twice.
    Replay,
    /// One token, twice, encrypted afresh the second time.
    ReplayReencrypted,
    /// One token, several times at once.
    ConcurrentReplay,
    /// A good token with this return address, which must not be followed.
    ReturnAddress(&'static str),
    /// A good token, posted by the page at this address, which is not ours.
    PostedFrom(&'static str),
    /// A call on the back channel.
    Channel(fn(&Channel) -> Outcome),
}
