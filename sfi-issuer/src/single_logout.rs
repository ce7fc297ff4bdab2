//! Providers' messages in a single logout (SAML Profiles §4.4), whatever their tokens' format.

use std::collections::BTreeSet;

use tessera_browser::{Reply, Request};
use tessera_keyring::{Directory, Partner};
use tessera_store::Handoffs;
use tessera_token::message::{Logout, LogoutRequest, LogoutResponse};

use crate::logout_round::{End, Progress};
use crate::logout_steps::{self, SENT, Sent, Way};
use crate::{Error, Issuer};

impl Issuer {
    pub(crate) fn receive_logout(
        &self,
        directory: &Directory,
        request: &Request,
    ) -> Result<Reply, Error> {
        let now = self.node.now();
        let received = match Logout::receive(request.message(), directory, now) {
            Ok(received) => received,
            Err(refusal) => {
                let refused = self.refuse(directory, &refusal);
                // One provider's bad answer must not leave the user signed in at the next.
                let id = request.relay_state().unwrap_or_default();
                return Ok(self.note_answer(directory, &id, None)?.unwrap_or(refused));
            }
        };
        let partner = directory.partner(&received.partner)?;
        match received.message {
            Logout::Request(asked) => {
                if self.pending.was_obeyed(partner, &asked)? {
                    let detail = format!(
                        "{} sent logout request {:?} before",
                        partner.name(),
                        asked.id
                    );
                    return Ok(self.turn_away(directory, 400, "replayed", &detail));
                }
                let reply = self.start_round(directory, partner, &asked, received.relay_state)?;
                self.pending
                    .note_obeyed(partner, &asked, received.expires_at)?;
                Ok(reply)
            }
            Logout::Response(answer) => {
                let id = &answer.in_response_to;
                let reply = self.note_answer(directory, id, Some((partner, &answer)))?;
                Ok(reply.unwrap_or_else(|| {
                    let detail = format!("no logout request {id:?} awaits an answer");
                    self.turn_away(directory, 400, "wrong_request", &detail)
                }))
            }
        }
    }

    fn start_round(
        &self,
        directory: &Directory,
        partner: &Partner,
        asked: &LogoutRequest,
        relay_state: Option<String>,
    ) -> Result<Reply, Error> {
        let now = self.node.now();
        let mut portal_sessions = BTreeSet::new();
        for reference in tessera_browser::sessions_named(asked) {
            let which = Handoffs::OfSubject {
                partner_id: partner.id(),
                subject: &asked.name_id.value,
                reference,
            };
            for hand_off in self.node.store().end_handoffs(which, now, |_| false)? {
                self.note_ended(&hand_off, "single logout");
                portal_sessions.insert(hand_off.portal_session);
            }
        }
        let end = End::Answer {
            partner_id: partner.id().to_owned(),
            request: asked.id.clone(),
            relay_state,
        };
        let round = self.end_portal_sessions(directory, portal_sessions, end)?;
        let start = logout_steps::start(directory, &round);
        Ok(Reply::redirect_within(directory.url(), &start))
    }

    /// `answer` is absent if it could not be verified. `None` means that we sent no such request.
    fn note_answer(
        &self,
        directory: &Directory,
        request_id: &str,
        answer: Option<(&Partner, &LogoutResponse)>,
    ) -> Result<Option<Reply>, Error> {
        let sent = self.pending.peek(SENT, request_id, self.node.now())?;
        let Some(Sent { round, number, way }) = sent else {
            return Ok(None);
        };
        let Some(round) = self.round(&round)? else {
            return Ok(None);
        };
        let awaited = round.participants.get(number).map(|it| &*it.partner_id);
        let answer = answer.filter(|(partner, _)| Some(partner.id()) == awaited);
        let success = answer.is_some_and(|(_, answer)| answer.status.is_success());
        match way {
            Way::Frame => {
                let answered = Progress::AnsweredInFrame { success };
                self.note_progress(directory, &round, number, answered)?;
                Ok(Some(logout_steps::frame_done(directory)))
            }
            Way::Visit { succeeded_in_frame } => {
                // Asked again after a success, some providers say that they know no such session.
                if success || (succeeded_in_frame && answer.is_some()) {
                    self.note_progress(directory, &round, number, Progress::Confirmed)?;
                } else if let Some((partner, answer)) = answer {
                    let status = answer.status.to_string();
                    tracing::warn!(partner = partner.name(), status, "logout refused");
                }
                self.visit_next(directory, &round).map(Some)
            }
        }
    }
}
