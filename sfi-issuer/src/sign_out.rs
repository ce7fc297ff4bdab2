//! Ends hand-off sessions, and bars new ones from the sign-in they stemmed from.

use jiff::Timestamp;
use tessera_browser::{LocalPath, Reply};
use tessera_keyring::{Directory, Partner};
use tessera_store::{Handoff, Handoffs};
use tessera_token::Claims;

use crate::single_logout::Round;
use crate::user::session_digest;
use crate::{Error, Issuer, User};

const SESSION_ENDED: &str = "session-ended";
const USER_ENDED: &str = "user-ended";

impl Issuer {
    /// Ends every hand-off session of one portal session, and gives the reply that takes the
    /// browser to `then`.
    ///
    /// Pulls stop at once. Providers with a back channel are told through the outbox. SAML
    /// providers without one are told by the browser on its way, so the reply must be sent.
    pub fn sign_out(&self, portal_session: &str, then: &LocalPath) -> Result<Reply, Error> {
        let directory = &self.keyring.current();
        let ended = match session_digest(portal_session) {
            Some(digest) => self.end_portal_session(directory, &digest)?,
            None => Vec::new(),
        };
        self.continue_round(directory, Round::towards_page(directory, &ended, then))
    }

    /// Ends a user's hand-off sessions on every device, after a password change for instance, and
    /// returns their number. No more are opened until the user signs in again.
    ///
    /// With no browser to carry the news, only providers with a back channel are told.
    pub fn sign_out_user(&self, user_id: &str) -> Result<usize, Error> {
        let directory = &self.keyring.current();
        self.bar(directory, USER_ENDED, user_id)?;
        Ok(self.end(directory, Handoffs::OfUser(user_id))?.len())
    }

    pub(crate) fn end_portal_session(
        &self,
        directory: &Directory,
        digest: &str,
    ) -> Result<Vec<Handoff>, Error> {
        self.bar(directory, SESSION_ENDED, digest)?;
        self.end(directory, Handoffs::OfPortalSession(digest))
    }

    /// Past the absolute limit, the earlier sign-in is refused for its age alone.
    fn bar(&self, directory: &Directory, kind: &str, id: &str) -> Result<(), Error> {
        let now = self.clock.now();
        let keep = directory.sessions().hand_off_absolute();
        Ok(self.pending.put(kind, id, &now, now, keep)?)
    }

    fn end(&self, directory: &Directory, which: Handoffs<'_>) -> Result<Vec<Handoff>, Error> {
        let notify = |hand_off: &Handoff| directory.partner(&hand_off.partner).is_ok_and(hears);
        let ended = self.store.end_handoffs(which, self.clock.now(), notify)?;
        for hand_off in &ended {
            tracing::info!(
                partner = hand_off.partner,
                token_id = hand_off.token_id,
                notice_queued = notify(hand_off),
                "hand-off session ended"
            );
        }
        Ok(ended)
    }

    pub(crate) fn require_not_signed_out(&self, user: &User, digest: &str) -> Result<(), Error> {
        let now = self.clock.now();
        for (kind, id) in [(SESSION_ENDED, digest), (USER_ENDED, &user.id)] {
            let ended = self.pending.peek::<Timestamp>(kind, id, now)?;
            if let Some(since) = ended.filter(|&since| !user.signed_in_since(since)) {
                let signed_in_at = user.sign_in.at;
                return Err(Error::StaleSignIn {
                    signed_in_at,
                    since,
                });
            }
        }
        Ok(())
    }

    /// Signing out sets its bar and then ends the rows; issuing writes its row and then looks for
    /// the bar. However the two interleave, one sees the other.
    pub(crate) fn withdraw_if_signed_out(
        &self,
        user: &User,
        digest: &str,
        partner: &Partner,
        claims: &Claims,
    ) -> Result<(), Error> {
        let outcome = self.require_not_signed_out(user, digest);
        if outcome.is_err() {
            let unsent = Handoffs::OfSubject {
                partner: partner.name(),
                subject: &claims.subject,
                reference: Some(&claims.session),
            };
            self.store
                .end_handoffs(unsent, self.clock.now(), |_| false)?;
        }
        outcome
    }
}

/// Whether the partner takes logout notices over the back channel.
pub(crate) fn hears(partner: &Partner) -> bool {
    partner.runs_tessera() && partner.backchannel_url().is_some()
}
