//! SAML single logout (Profiles §4.4): the browser visits each provider in turn.

use std::collections::{BTreeMap, BTreeSet};

use jiff::SignedDuration;
use serde::{Deserialize, Serialize};
use tessera_browser::{LocalPath, Page, Reply, Request};
use tessera_keyring::{Directory, Format, Partner};
use tessera_store::{Handoff, Handoffs};
use tessera_token::message::{Logout, LogoutRequest, LogoutResponse, NameId, Outbound};

use crate::routes::{Purpose, SIGNING_OUT};
use crate::sign_out::hears;
use crate::{Error, Issuer, Step, User};

const TIME_PER_STOP: SignedDuration = SignedDuration::from_mins(10);
const ROUND: &str = "logout-round";

/// A browser's tour of the providers that must be told.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Round {
    stops: Vec<Stop>,
    /// The partner whose answer is due.
    awaited: Option<String>,
    /// Some provider did not confirm.
    partial: bool,
    end: End,
}

#[derive(Debug, Serialize, Deserialize)]
struct Stop {
    partner: String,
    subject: String,
    sessions: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
enum End {
    Page(String),
    /// The provider that started it gets its answer.
    Answer {
        partner: String,
        request: String,
        relay_state: Option<String>,
        portal_sessions: BTreeSet<String>,
    },
}

impl Issuer {
    pub(crate) fn receive_logout(
        &self,
        directory: &Directory,
        request: &Request,
    ) -> Result<Reply, Error> {
        let now = self.clock.now();
        let received = match Logout::receive(request.message(), directory, now) {
            Ok(received) => received,
            Err(refusal) => {
                let refused = self.refuse(directory, &refusal);
                // One provider's bad answer must not leave the user signed in at the next.
                let handle = request.relay_state().unwrap_or_default();
                return match self.pending.take::<Round>(ROUND, &handle, now)? {
                    Some(round) => self.continue_round(directory, round.unconfirmed()),
                    None => Ok(refused),
                };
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
            Logout::Response(answer) => self.note_answer(directory, partner, &answer),
        }
    }

    fn start_round(
        &self,
        directory: &Directory,
        partner: &Partner,
        asked: &LogoutRequest,
        relay_state: Option<String>,
    ) -> Result<Reply, Error> {
        let now = self.clock.now();
        let mut portal_sessions = BTreeSet::new();
        for reference in tessera_browser::sessions_named(asked) {
            let which = Handoffs::OfSubject {
                partner: partner.name(),
                subject: &asked.name_id.value,
                reference,
            };
            for hand_off in self.store.end_handoffs(which, now, |_| false)? {
                self.note_ended(&hand_off, "single logout");
                portal_sessions.insert(hand_off.portal_session);
            }
        }
        let mut others = Vec::new();
        for digest in &portal_sessions {
            others.extend(self.end_portal_session(directory, digest)?);
        }
        let end = End::Answer {
            partner: partner.name().to_owned(),
            request: asked.id.clone(),
            relay_state,
            portal_sessions,
        };
        // The portal ends its own session on a GET, which carries its cookies whatever the binding.
        let handle = tessera_token::new_id();
        let round = Round::new(directory, &others, end);
        self.pending
            .put("logout-start", &handle, &round, now, TIME_PER_STOP)?;
        let next = LocalPath::under(directory.url(), SIGNING_OUT).with_parameter("round", &handle);
        Ok(Reply::redirect_within(directory.url(), &next))
    }

    pub(crate) fn resume_logout(
        &self,
        directory: &Directory,
        request: &Request,
    ) -> Result<Step, Error> {
        let handle = request.parameter("round").unwrap_or_default();
        let round = self
            .pending
            .take::<Round>("logout-start", &handle, self.clock.now())?;
        if let Some(round) = round
            && let End::Answer { partner, .. } = &round.end
        {
            let partner = directory.partner(partner)?;
            return Ok(Step::identify(partner, Purpose::SignOut(round)));
        }
        let detail = "this single logout is over or has lapsed";
        let refused = self.turn_away(directory, 400, "wrong_request", detail);
        Ok(Step::Reply(refused))
    }

    fn note_answer(
        &self,
        directory: &Directory,
        partner: &Partner,
        answer: &LogoutResponse,
    ) -> Result<Reply, Error> {
        let handle = &answer.in_response_to;
        let Some(round) = self
            .pending
            .take::<Round>(ROUND, handle, self.clock.now())?
        else {
            let detail = format!("no logout request {handle:?} awaits an answer");
            return Ok(self.turn_away(directory, 400, "wrong_request", &detail));
        };
        if round.awaited.as_deref() == Some(partner.name()) && answer.status.is_success() {
            return self.continue_round(directory, round);
        }
        tracing::warn!(
            partner = round.awaited,
            answered_by = partner.name(),
            status = answer.status.to_string(),
            "logout not confirmed"
        );
        self.continue_round(directory, round.unconfirmed())
    }

    /// Sends the browser to the next provider, or to the round's end.
    pub(crate) fn continue_round(
        &self,
        directory: &Directory,
        mut round: Round,
    ) -> Result<Reply, Error> {
        while let Some(stop) = round.stops.pop() {
            match self.logout_request(directory, &stop) {
                Ok((id, message)) => {
                    round.awaited = Some(stop.partner);
                    self.pending
                        .put(ROUND, &id, &round, self.clock.now(), TIME_PER_STOP)?;
                    return Ok(Page::signing_out(directory.name()).send(message));
                }
                Err(error) => {
                    let detail = error.to_string();
                    tracing::error!(partner = stop.partner, detail, "logout request not sent");
                    round.partial = true;
                }
            }
        }
        self.finish_round(directory, round)
    }

    fn logout_request(
        &self,
        directory: &Directory,
        stop: &Stop,
    ) -> Result<(String, Outbound), Error> {
        let partner = directory.partner(&stop.partner)?;
        let name_id = NameId::issued(&stop.subject, directory, partner);
        let mut request = LogoutRequest::new(name_id, None);
        request.sessions.clone_from(&stop.sessions);
        let message = request.send(Some(&request.id), directory, partner, self.clock.now())?;
        Ok((request.id, message))
    }

    fn finish_round(&self, directory: &Directory, round: Round) -> Result<Reply, Error> {
        match round.end {
            End::Page(page) => {
                let page = LocalPath::parse(&page).unwrap_or_default();
                Ok(if round.partial {
                    Page::partly_signed_out(directory.name())
                        .link("Continue", page.as_str())
                        .reply(200)
                } else {
                    Reply::redirect_within(directory.url(), &page)
                })
            }
            End::Answer {
                partner,
                request,
                relay_state,
                ..
            } => {
                let answer = if round.partial {
                    LogoutResponse::partial(&request)
                } else {
                    LogoutResponse::success(&request)
                };
                let partner = directory.partner(&partner)?;
                let now = self.clock.now();
                let message = answer.send(relay_state.as_deref(), directory, partner, now)?;
                Ok(Page::signing_out(directory.name()).send(message))
            }
        }
    }
}

impl Round {
    pub(crate) fn towards_page(directory: &Directory, ended: &[Handoff], page: &LocalPath) -> Self {
        Self::new(directory, ended, End::Page(page.to_string()))
    }

    /// One stop serves all the sessions that a subject has at a provider.
    fn new(directory: &Directory, ended: &[Handoff], end: End) -> Self {
        let mut sessions = BTreeMap::<_, Vec<_>>::new();
        for hand_off in ended {
            if directory.partner(&hand_off.partner).is_ok_and(needs_visit) {
                let key = (hand_off.partner.clone(), hand_off.subject.clone());
                let references = sessions.entry(key).or_default();
                references.push(hand_off.reference.clone());
            }
        }
        let stops = sessions
            .into_iter()
            .rev()
            .map(|((partner, subject), sessions)| Stop {
                partner,
                subject,
                sessions,
            });
        Self {
            stops: stops.collect(),
            awaited: None,
            partial: false,
            end,
        }
    }

    fn unconfirmed(self) -> Self {
        Self {
            partial: true,
            ..self
        }
    }

    pub(crate) fn ends_session_of(&self, user: &User) -> bool {
        matches!(
            (&self.end, &user.portal_session),
            (End::Answer { portal_sessions, .. }, Some(digest)) if portal_sessions.contains(digest)
        )
    }
}

fn needs_visit(partner: &Partner) -> bool {
    partner.format() == Format::Saml2 && partner.slo().is_some() && !hears(partner)
}
