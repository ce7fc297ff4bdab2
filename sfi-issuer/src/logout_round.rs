//! What the store keeps of a logout while the browser carries it to the providers.
//!
//! Providers answer at the same moment, so each one's progress is a record of its own. No record is
//! taken when it is read: any step can be repeated.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use tessera_keyring::{Directory, Partner};
use tessera_store::Handoff;

use crate::sign_out::hears;
use crate::{Error, Issuer, User};

const ROUND: &str = "logout";
const LATEST_ROUND: &str = "logout-of-session";
const PROGRESS: &str = "logout-progress";

/// One logout, and the providers that must hear of it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Round {
    pub(crate) handle: String,
    pub(crate) participants: Vec<Participant>,
    pub(crate) end: End,
    portal_sessions: BTreeSet<String>,
}

/// All the sessions that one subject has at one provider.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Participant {
    pub(crate) partner_id: String,
    pub(crate) display_name: String,
    pub(crate) subject: String,
    pub(crate) sessions: BTreeSet<String>,
}

/// Where the browser goes afterwards.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum End {
    Page(String),
    /// The provider that started it gets its answer.
    Answer {
        partner_id: String,
        request: String,
        relay_state: Option<String>,
    },
}

/// How far a participant has come. One that has been sent nothing has no record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Progress {
    /// It was sent a request, or could not be, and has not confirmed.
    Unconfirmed,
    /// It is up, and is due a visit.
    AnsweredInFrame {
        success: bool,
    },
    Confirmed,
}

impl Issuer {
    /// Plans the logout of `hand_offs`, and of whatever an earlier logout of these portal sessions
    /// left unconfirmed.
    pub(crate) fn plan_round(
        &self,
        directory: &Directory,
        portal_sessions: BTreeSet<String>,
        hand_offs: &[Handoff],
        end: End,
    ) -> Result<Round, Error> {
        let now = self.node.now();
        let mut all: Vec<_> = hand_offs
            .iter()
            .filter_map(|hand_off| self.participant(directory, hand_off))
            .collect();
        for digest in &portal_sessions {
            if let Some(handle) = self.pending.peek::<String>(LATEST_ROUND, digest, now)?
                && let Some(earlier) = self.round(&handle)?
            {
                let left = self.unconfirmed(&earlier)?.into_iter();
                all.extend(left.map(|(_, participant)| participant.clone()));
            }
        }
        let round = Round {
            handle: tessera_token::new_id(),
            participants: merge(all),
            end,
            portal_sessions,
        };
        if round.participants.is_empty() && matches!(round.end, End::Page(_)) {
            return Ok(round);
        }
        let keep = directory.sessions().hand_off_absolute();
        self.pending.put(ROUND, &round.handle, &round, now, keep)?;
        for digest in &round.portal_sessions {
            self.pending
                .put(LATEST_ROUND, digest, &round.handle, now, keep)?;
        }
        Ok(round)
    }

    pub(crate) fn round(&self, handle: &str) -> Result<Option<Round>, Error> {
        Ok(self.pending.peek(ROUND, handle, self.node.now())?)
    }

    /// Each participant that has not confirmed, with its number in the round.
    pub(crate) fn unconfirmed<'r>(
        &self,
        round: &'r Round,
    ) -> Result<Vec<(usize, &'r Participant)>, Error> {
        let mut left = Vec::new();
        for (number, participant) in round.participants.iter().enumerate() {
            if self.progress(round, number)? != Some(Progress::Confirmed) {
                left.push((number, participant));
            }
        }
        Ok(left)
    }

    pub(crate) fn progress(&self, round: &Round, number: usize) -> Result<Option<Progress>, Error> {
        let key = round.key_of(number);
        Ok(self.pending.peek(PROGRESS, &key, self.node.now())?)
    }

    /// A confirmation is never taken back, whatever comes late.
    pub(crate) fn note_progress(
        &self,
        directory: &Directory,
        round: &Round,
        number: usize,
        progress: Progress,
    ) -> Result<(), Error> {
        if self.progress(round, number)? != Some(Progress::Confirmed) {
            let (now, keep) = (self.node.now(), directory.sessions().hand_off_absolute());
            self.pending
                .put(PROGRESS, &round.key_of(number), &progress, now, keep)?;
        }
        Ok(())
    }

    fn participant(&self, directory: &Directory, hand_off: &Handoff) -> Option<Participant> {
        let partner = directory.partner_by_id(&hand_off.partner_id)?;
        (!self.is_left_to_the_outbox(partner)).then(|| Participant {
            partner_id: partner.id().to_owned(),
            display_name: partner.display_name().to_owned(),
            subject: hand_off.subject.clone(),
            sessions: BTreeSet::from([hand_off.reference.clone()]),
        })
    }

    /// A provider with a back channel is visited too where it can be: only so does it confirm while
    /// the customer waits, and clear the browser. One that pins a signer's certificate could not
    /// verify the request, which the directory's key signs.
    fn is_left_to_the_outbox(&self, partner: &Partner) -> bool {
        hears(partner) && (partner.slo().is_none() || self.signer.is_some())
    }
}

impl Round {
    pub(crate) fn ends_session_of(&self, user: &User) -> bool {
        let digest = user.portal_session.as_ref();
        digest.is_some_and(|digest| self.portal_sessions.contains(digest))
    }

    fn key_of(&self, number: usize) -> String {
        format!("{}/{number}", self.handle)
    }
}

impl Participant {
    /// The partner, if a browser can take it a logout request.
    pub(crate) fn reachable<'d>(&self, directory: &'d Directory) -> Option<&'d Partner> {
        let partner = directory.partner_by_id(&self.partner_id);
        partner.filter(|partner| partner.slo().is_some())
    }
}

fn merge(participants: Vec<Participant>) -> Vec<Participant> {
    let mut merged = BTreeMap::<_, Participant>::new();
    for one in participants {
        merged
            .entry((one.partner_id.clone(), one.subject.clone()))
            .and_modify(|first| first.sessions.extend(one.sessions.iter().cloned()))
            .or_insert(one);
    }
    merged.into_values().collect()
}
