//! What the receiver tells the log and the audit trail.

use std::time::Instant;

use jiff::Timestamp;
use tessera_browser::{Reference, Reply};
use tessera_keyring::Directory;
use tessera_store::{Event, Store};
use tessera_token::{Accepted, Refusal};

use crate::{Error, Receiver, routes};

const SIGN_ON: &str = "sign-on";

impl Receiver {
    /// A sign-on that cannot be recorded does not happen.
    pub(crate) fn note_accepted(&self, token: &Accepted, started: Instant) -> Result<(), Error> {
        let event = accepted(token, self.clock.now());
        self.store.audit(event.took(started.elapsed()))?;
        tracing::info!(
            partner = token.partner(),
            token_id = token.id(),
            subject = token.subject(),
            "token accepted"
        );
        Ok(())
    }

    pub(crate) fn note_refused(&self, refusal: &Refusal) -> Reference {
        let reference = routes::log_refused_message(refusal);
        let event = refused(refusal, self.clock.now());
        self.record_refusal(refusal.token_id(), event, reference);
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
        let event = Event::new(SIGN_ON, self.clock.now())
            .refused(reason)
            .partner(partner)
            .token(token_id);
        self.record_refusal(token_id, event, reference);
        routes::refused(directory, reference)
    }

    pub(crate) fn record_refusal(
        &self,
        token_id: Option<&str>,
        event: Event,
        reference: Reference,
    ) {
        let event = event.with("reference", reference.to_string());
        self.refusals
            .record(&self.store, token_id, event, self.clock.now());
    }

    /// Signing out goes on even if it cannot be recorded: stopping would leave sessions open.
    pub(crate) fn note_signed_out(
        &self,
        partner: &str,
        subject: &str,
        token_id: Option<&str>,
        cause: &str,
    ) {
        tracing::info!(partner, subject, token_id, cause, "session ended");
        let event = Event::new("sign-out", self.clock.now())
            .partner(partner)
            .token(token_id)
            .with("subject", subject)
            .with("cause", cause);
        try_to_record(&self.store, event);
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
