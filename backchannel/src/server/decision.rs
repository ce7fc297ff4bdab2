//! A request's way from the listener to a thread that may block, and back once it is on record.

use std::pin::Pin;

use tessera_store::{Event, Store};
use tessera_web::{Crew, Seat};
use tokio::sync::oneshot;

use crate::Fault;

/// A fault, and the id of the request if that could be read.
pub(super) type Refusal = (Option<String>, Fault);

/// An answer that may not leave before its record is stored.
pub(super) struct Decision {
    answered: Answered,
    record: Option<Record>,
}

pub(super) struct Answered {
    /// The reply's envelope, or the refusal.
    pub(super) outcome: Result<String, Refusal>,
    pub(super) authentication_info: Option<String>,
}

/// An audit event, and what the log says if it cannot be stored.
pub(super) struct Record {
    pub(super) event: Event,
    pub(super) partner: String,
    pub(super) operation: String,
    pub(super) id: String,
    pub(super) token_id: Option<String>,
}

/// Runs `decide` where it may block. No thread waits for the flush of the record.
pub(super) async fn reach(
    crew: &Crew,
    store: &Store,
    seat: Seat,
    decide: Pin<Box<impl Future<Output = Result<Decision, Fault>> + Send + 'static>>,
) -> Result<Answered, Fault> {
    let (store, (sender, answer)) = (store.clone(), oneshot::channel());
    let job = async move {
        let send = move |answered| {
            drop(seat);
            _ = sender.send(answered);
        };
        match decide.await {
            Ok(decision) => decision.deliver(&store, |answered| send(Ok(answered))),
            Err(fault) => send(Err(fault)),
        }
    };
    crew.start(job);
    let panicked = |_| Err(Fault::internal("the checks panicked"));
    answer.await.unwrap_or_else(panicked)
}

impl Decision {
    pub(super) fn new(answered: Answered, record: Option<Record>) -> Self {
        Self { answered, record }
    }

    /// A reply that cannot be recorded is withheld. A refusal stands either way.
    fn deliver(self, store: &Store, send: impl FnOnce(Answered) + Send + 'static) {
        let mut answered = self.answered;
        let Some(Record {
            event,
            partner,
            operation,
            id,
            token_id,
        }) = self.record
        else {
            return send(answered);
        };
        store.audit_then(event, move |stored| {
            if let Err(error) = stored {
                let withheld = answered.outcome.is_ok();
                tracing::error!(partner, operation, id, token_id, withheld, %error, "a decision is missing from the audit trail");
                answered.outcome = answered.outcome.and(Err((Some(id), error.into())));
            }
            send(answered);
        });
    }
}
