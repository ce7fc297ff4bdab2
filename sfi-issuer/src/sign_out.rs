//! Ends hand-off sessions, and bars new ones from the sign-in they stemmed from.

use jiff::Timestamp;
use tessera_browser::{LocalPath, Reply};
use tessera_keyring::{Directory, Partner};
use tessera_store::{Event, Handoff, Handoffs};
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
            self.note_ended(hand_off, "signed out of the portal");
        }
        Ok(ended)
    }

    pub(crate) fn require_not_signed_out(&self, user: &User, digest: &str) -> Result<(), Error> {
        let bars = [(SESSION_ENDED, digest), (USER_ENDED, &user.id)];
        let ended: Vec<Timestamp> = self.pending.peek_all(bars, self.clock.now())?;
        match ended.into_iter().max() {
            Some(since) if !user.signed_in_since(since) => Err(Error::StaleSignIn {
                signed_in_at: user.sign_in.at,
                since,
            }),
            _ => Ok(()),
        }
    }

    /// Ends the hand-off session of a token that will not be sent after all.
    pub(crate) fn withdraw(&self, partner: &Partner, claims: &Claims) {
        let unsent = Handoffs::OfSubject {
            partner: partner.name(),
            subject: &claims.subject,
            reference: Some(&claims.session),
        };
        if let Err(error) = self.store.end_handoffs(unsent, self.clock.now(), |_| false) {
            tracing::error!(token_id = claims.id, %error, "an unsent hand-off is left to lapse");
        }
    }

    /// Signing out goes on even if it cannot be recorded: stopping would leave providers untold.
    pub(crate) fn note_ended(&self, hand_off: &Handoff, cause: &str) {
        let (partner, token_id) = (hand_off.partner.as_str(), hand_off.token_id.as_str());
        tracing::info!(partner, token_id, cause, "hand-off session ended");
        let event = Event::new("sign-out", self.clock.now())
            .partner(partner)
            .token(token_id)
            .with("subject", &hand_off.subject)
            .with("cause", cause);
        if let Err(error) = self.store.audit(event) {
            tracing::error!(token_id, %error, "an event is missing from the audit trail");
        }
    }
}

/// Whether the partner takes logout notices over the back channel.
pub(crate) fn hears(partner: &Partner) -> bool {
    partner.runs_tessera() && partner.backchannel_url().is_some()
}
