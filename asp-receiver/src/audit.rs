//! What the receiver tells the log and the audit trail.

use std::time::Instant;

use jiff::Timestamp;
use tessera_browser::{Page, Reference, Reply};
use tessera_keyring::Directory;
use tessera_store::{Event, Store};
use tessera_token::{Accepted, Refusal};

use crate::{Error, Receiver, routes};

const SIGN_ON: &str = "sign-on";
const REQUEST: &str = "request";

impl Receiver {
    /// A sign-on that cannot be recorded does not happen: `proceed` is not run.
    pub(crate) fn note_accepted(
        &self,
        token: &Accepted,
        opens_session: bool,
        started: Instant,
        proceed: impl FnOnce() -> Result<Reply, Error>,
    ) -> Result<Reply, Error> {
        let withheld = (!opens_session).then_some("none; the issuer is asked who is there");
        let event = accepted(token, self.node.now()).with("session", withheld.unwrap_or_default());
        self.node.store().audit(event.took(started.elapsed()))?;
        tracing::info!(
            partner = token.partner(),
            token_id = token.id(),
            opens_session,
            "token accepted"
        );
        proceed()
    }

    pub(crate) fn note_refused(&self, refusal: &Refusal) -> Reference {
        let reference = log_refused_message(refusal);
        let event = refused(refusal, self.node.now());
        self.record_refusal(event, reference);
        reference
    }

    /// Refuses a sign-on for a reason that is not in the token. `token` is its partner and id.
    pub(crate) fn refuse_sign_on(
        &self,
        directory: &Directory,
        token: Option<(&str, &str)>,
        reason: &'static str,
        detail: &str,
    ) -> Reply {
        let reference = Reference::random();
        let (partner, token_id) = token.unzip();
        tracing::warn!(%reference, reason, partner, token_id, detail, "refused");
        let event = Event::new(SIGN_ON, self.node.now())
            .refused(reason)
            .partner(partner)
            .token(token_id);
        self.record_refusal(event, reference);
        routes::refused(directory, reference)
    }

    /// Refuses a request that brings no token.
    pub(crate) fn refuse_request(&self, reason: &'static str, detail: &str) -> Reference {
        let reference = Reference::random();
        tracing::warn!(%reference, reason, detail, "refused");
        self.record_refusal(
            Event::new(REQUEST, self.node.now()).refused(reason),
            reference,
        );
        reference
    }

    /// A fault of the sender is a refusal. Anything else is ours, and lets nobody in.
    pub(crate) fn failure(&self, directory: &Directory, error: &Error) -> Reply {
        let event = Event::new(REQUEST, self.node.now());
        if let Error::Refused(refusal) = error {
            let reference = log_refused_message(refusal);
            let event = event.refused(refusal.reason()).partner(refusal.partner());
            self.record_refusal(event, reference);
            return routes::refused(directory, reference);
        }
        self.node.store().tally(event.refused("unavailable"));
        let reference = Reference::random();
        tracing::error!(%reference, detail = error.to_string(), "the receiver is unavailable");
        Page::unavailable(directory.name(), reference)
    }

    pub(crate) fn record_refusal(&self, event: Event, reference: Reference) {
        self.node
            .store()
            .audit_refusal(event.with("reference", reference.to_string()));
    }

    /// Signing out goes on even if it cannot be recorded: stopping would leave sessions open.
    pub(crate) fn note_signed_out(
        &self,
        partner: &str,
        subject: &str,
        token_id: Option<&str>,
        cause: &str,
    ) {
        tracing::info!(partner, token_id, cause, "session ended");
        let event = Event::new("sign-out", self.node.now())
            .partner(partner)
            .token(token_id)
            .with("subject", subject)
            .with("cause", cause);
        try_to_record(self.node.store(), event);
    }
}

pub(crate) fn accepted(token: &Accepted, now: Timestamp) -> Event {
    Event::new(SIGN_ON, now)
        .partner(token.partner())
        .token(token.id())
        .with("subject", token.subject())
        .with("certificate", token.signed_by().to_string())
}

pub(crate) fn refused(refusal: &Refusal, now: Timestamp) -> Event {
    Event::new(SIGN_ON, now)
        .refused(refusal.reason())
        .partner(refusal.partner())
        .token(refusal.token_id())
}

pub(crate) fn try_to_record(store: &Store, event: Event) {
    if let Err(error) = store.audit(event) {
        tracing::error!(%error, "an event is missing from the audit trail");
    }
}

fn log_refused_message(refusal: &Refusal) -> Reference {
    let reference = Reference::random();
    tracing::warn!(
        %reference,
        reason = refusal.reason(),
        partner = refusal.partner(),
        token_id = refusal.token_id(),
        detail = refusal.to_string(),
        remedy = refusal.remedy(),
        "refused"
    );
    reference
}
