//! Ends hand-off sessions, and bars new ones from the sign-in they stemmed from.

use std::collections::BTreeSet;

use tessera_browser::{LocalPath, Reply};
use tessera_keyring::{Directory, Partner};
use tessera_store::{Event, Handoff, Handoffs};
use tessera_token::Claims;

use crate::freshness::{SESSION_ENDED, USER_ENDED};
use crate::logout_round::{End, Round};
use crate::user::session_digest;
use crate::{Error, Issuer};

impl Issuer {
    /// Ends every hand-off session of one portal session, and gives the reply that takes the
    /// browser to `then`.
    ///
    /// Pulls stop at once. Providers with a back channel are told through the outbox. Those with an
    /// `slo_url` are told by the browser on its way, so the reply must be sent. The customer is
    /// shown any that did not confirm, and a second call tries those again.
    pub fn sign_out(&self, portal_session: &str, then: &LocalPath) -> Result<Reply, Error> {
        let directory = &self.node.directory();
        let digests = session_digest(portal_session).into_iter().collect();
        let round = self.end_portal_sessions(directory, digests, End::Page(then.to_string()))?;
        self.send_frames(directory, &round)
    }

    /// Ends a user's hand-off sessions on every device, after a password change for instance, and
    /// returns their number. No more are opened until the user signs in again.
    ///
    /// With no browser to carry the news, only providers with a back channel are told now. The
    /// others are told when the portal session is [signed out](Self::sign_out).
    pub fn sign_out_user(&self, user_id: &str) -> Result<usize, Error> {
        let directory = &self.node.directory();
        self.bar(directory, USER_ENDED, user_id, self.node.now())?;
        let mut ended = self.end(directory, Handoffs::OfUser(user_id))?;
        ended.sort_by(|a, b| a.portal_session.cmp(&b.portal_session));
        for visit in ended.chunk_by(|a, b| a.portal_session == b.portal_session) {
            let digest = visit.iter().map(|it| it.portal_session.clone()).collect();
            let home = End::Page(LocalPath::home(directory.url()).to_string());
            self.plan_round(directory, digest, visit, home)?;
        }
        Ok(ended.len())
    }

    /// The round is kept before the hand-offs end, so that of two calls at once each finds the
    /// one or the other.
    pub(crate) fn end_portal_sessions(
        &self,
        directory: &Directory,
        digests: BTreeSet<String>,
        end: End,
    ) -> Result<Round, Error> {
        let (now, mut hand_offs) = (self.node.now(), Vec::new());
        for digest in &digests {
            self.bar(directory, SESSION_ENDED, digest, now)?;
            let which = Handoffs::OfPortalSession(digest);
            hand_offs.extend(self.node.store().unended_handoffs(which, now)?);
        }
        let round = self.plan_round(directory, digests.clone(), &hand_offs, end);
        for digest in &digests {
            self.end(directory, Handoffs::OfPortalSession(digest))?;
        }
        round
    }

    fn end(&self, directory: &Directory, which: Handoffs<'_>) -> Result<Vec<Handoff>, Error> {
        let notify = |hand_off: &Handoff| {
            directory
                .partner_by_id(&hand_off.partner_id)
                .is_some_and(hears)
        };
        let ended = self
            .node
            .store()
            .end_handoffs(which, self.node.now(), notify)?;
        for hand_off in &ended {
            self.note_ended(hand_off, "signed out of the portal");
        }
        Ok(ended)
    }

    /// Ends the hand-off session of a token that will not be sent after all.
    pub(crate) fn withdraw(&self, partner: &Partner, claims: &Claims) {
        let unsent = Handoffs::OfSubject {
            partner_id: partner.id(),
            subject: &claims.subject,
            reference: Some(&claims.session),
        };
        if let Err(error) = self
            .node
            .store()
            .end_handoffs(unsent, self.node.now(), |_| false)
        {
            tracing::error!(token_id = claims.id, %error, "an unsent hand-off is left to lapse");
        }
    }

    /// Signing out goes on even if it cannot be recorded: stopping would leave providers untold.
    pub(crate) fn note_ended(&self, hand_off: &Handoff, cause: &str) {
        let directory = self.node.directory();
        let (partner, token_id) = (
            directory.name_of(&hand_off.partner_id),
            hand_off.token_id.as_str(),
        );
        tracing::info!(partner, token_id, cause, "hand-off session ended");
        let event = Event::new("sign-out", self.node.now())
            .partner(partner)
            .token(token_id)
            .with("subject", &hand_off.subject)
            .with("cause", cause);
        if let Err(error) = self.node.store().audit(event) {
            tracing::error!(token_id, %error, "an event is missing from the audit trail");
        }
    }
}

/// Whether the partner takes logout notices over the back channel.
pub(crate) fn hears(partner: &Partner) -> bool {
    partner.runs_tessera() && partner.backchannel_url().is_some()
}
