//! Lets a push reach its handler once, and gives every retry the first reply.
//!
//! The attempt is recorded before the handler runs, and the reply before it is sent. A crash
//! between the two cannot be told from a crash before the effect, so the next attempt runs the
//! handler again and says so; see [`Request::in_doubt`](super::Request::in_doubt).

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use tessera_store::{Attempt, Earlier, Turn};
use tessera_xml::Document;

use super::Node;
use super::checks::Call;
use crate::envelope::{self, Answer};
use crate::{Fault, FaultCode, after};

/// A node renews its hold on a push while the handler runs. If it dies, another takes over when
/// the hold lapses.
const HOLD: SignedDuration = SignedDuration::from_secs(8);
const RENEWAL: Duration = Duration::from_secs(2);
/// A push is remembered from its own time, so one dated far ahead would never be forgotten.
const FURTHEST_AHEAD: SignedDuration = SignedDuration::from_hours(24);

pub(super) struct Push<'a> {
    node: &'a Node,
    partner_id: &'a str,
    id: &'a str,
    /// All but the time, which a sender may renew when it retries.
    content: [&'a str; 4],
    now: Timestamp,
    keep_until: Timestamp,
}

impl<'a> Push<'a> {
    /// Refuses a push so old that its first attempt may have been forgotten.
    pub(super) fn new<'c: 'a>(call: &Call<'c>, body: &'a str) -> Result<Self, Fault> {
        let (header, time, now) = (&call.envelope.header, call.envelope.time, call.now);
        let memory = call.directory.backchannel().remember_pushes;
        if after(time, memory.get()) < now || time > after(now, FURTHEST_AHEAD) {
            let detail = format_args!(
                "it is dated {time} and it is now {now}; pushes are remembered for {memory}"
            );
            return Err(Fault::new(FaultCode::Stale, detail));
        }
        let text = |part: &'c Option<String>| part.as_deref().unwrap_or_default();
        Ok(Self {
            node: call.node,
            partner_id: call.partner.id(),
            id: &header.id,
            content: [
                &header.operation,
                text(&header.subject),
                text(&header.session),
                body,
            ],
            now,
            keep_until: after(now.max(time), memory.get()),
        })
    }

    /// The answer that an earlier request with this id dictates, if any.
    pub(super) fn earlier_answer(&self) -> Result<Option<Result<String, Fault>>, Fault> {
        Ok(self
            .node
            .store
            .earlier_push(self.partner_id, self.id, &self.content, self.now)?
            .map(answer))
    }

    /// `carry_out` is told whether the push is in doubt, and gives the reply's envelope.
    pub(super) fn once(
        self,
        carry_out: impl FnOnce(bool) -> Result<String, Fault>,
    ) -> Result<String, Fault> {
        let Self {
            node,
            partner_id,
            id,
            content,
            keep_until,
            ..
        } = self;
        let now = node.clock.now();
        let attempt = match node.store.begin_push(
            partner_id,
            id,
            &content,
            now,
            after(now, HOLD),
            keep_until,
        )? {
            Turn::Ours(attempt) => attempt,
            Turn::Taken(earlier) => return answer(earlier),
        };
        let outcome = holding(node, &attempt, || carry_out(attempt.in_doubt()));
        let ours = match &outcome {
            Ok(reply) => reply,
            Err(fault) if fault.code().is_transient() => {
                // If this fails too, the hold lapses by itself.
                _ = node.store.hold_push(&attempt, Timestamp::MIN);
                return outcome;
            }
            Err(fault) => &envelope::write_fault(Some(id), now, fault),
        };
        match node.store.finish_push(&attempt, ours)? {
            stands if stands == *ours => outcome,
            stands => answer(Earlier::Answered(stands)),
        }
    }
}

fn holding(
    node: &Node,
    attempt: &Attempt,
    work: impl FnOnce() -> Result<String, Fault>,
) -> Result<String, Fault> {
    thread::scope(|scope| {
        let (_working, done) = mpsc::channel::<()>();
        let renew = move || {
            while done.recv_timeout(RENEWAL) == Err(RecvTimeoutError::Timeout) {
                if let Err(error) = node.store.hold_push(attempt, after(node.clock.now(), HOLD)) {
                    tracing::warn!(%error, "the hold on a push was not renewed");
                }
            }
        };
        thread::Builder::new()
            .spawn_scoped(scope, renew)
            .map_err(Fault::unavailable)?;
        work()
    })
}

fn answer(earlier: Earlier) -> Result<String, Fault> {
    match earlier {
        Earlier::Answered(stored) => {
            Answer::read(&Document::parse(stored.as_bytes())?)?.outcome?;
            Ok(stored)
        }
        Earlier::Running => Err(Fault::new(
            FaultCode::InProgress,
            "an earlier attempt is still being carried out",
        )),
        Earlier::Different => Err(Fault::new(
            FaultCode::IdReused,
            "a different message had this id",
        )),
    }
}
