//! Bars hand-offs from a sign-in that a logout, or a provider's demand for credentials, came after.

use jiff::Timestamp;
use tessera_keyring::{Directory, Partner};

use crate::{Error, Issuer, User};

pub(crate) const SESSION_ENDED: &str = "session-ended";
pub(crate) const USER_ENDED: &str = "user-ended";
const DEMANDED: &str = "credentials-demanded";

impl Issuer {
    pub(crate) fn require_fresh(
        &self,
        partner: &Partner,
        user: &User,
        digest: &str,
    ) -> Result<(), Error> {
        let demand = demand_handle(partner, digest);
        let bars = [
            (SESSION_ENDED, digest),
            (USER_ENDED, &user.id),
            (DEMANDED, &demand),
        ];
        let times: Vec<Timestamp> = self.pending.peek_all(bars, self.node.now())?;
        match times.into_iter().max() {
            Some(since) if !user.signed_in_since(since) => Err(Error::StaleSignIn {
                signed_in_at: user.sign_in.at,
                since,
            }),
            _ => Ok(()),
        }
    }

    /// Whoever is at the browser could otherwise leave the prompt, and follow a plain link.
    pub(crate) fn note_demand(
        &self,
        directory: &Directory,
        partner: &Partner,
        user: &User,
        since: Timestamp,
    ) -> Result<(), Error> {
        let Some(digest) = &user.portal_session else {
            return Ok(());
        };
        let (handle, now) = (demand_handle(partner, digest), self.node.now());
        let standing: Option<Timestamp> = self.pending.peek(DEMANDED, &handle, now)?;
        if user.signed_in_since(since) || standing >= Some(since) {
            return Ok(());
        }
        self.bar(directory, DEMANDED, &handle, since)
    }

    /// Past the absolute limit, the earlier sign-in is refused for its age alone.
    pub(crate) fn bar(
        &self,
        directory: &Directory,
        kind: &str,
        handle: &str,
        since: Timestamp,
    ) -> Result<(), Error> {
        let keep = directory.sessions().hand_off_absolute();
        Ok(self.pending.put(kind, handle, &since, since, keep)?)
    }
}

fn demand_handle(partner: &Partner, portal_session_digest: &str) -> String {
    format!("{portal_session_digest} {}", partner.id())
}
