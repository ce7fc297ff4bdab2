//! A request's way from the listener to a thread that may block, and back once it is on record.

use tessera_store::{Event, Store};
use tessera_web::Seat;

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

/// Runs `decide` where it may block, and stores its record.
pub(super) async fn reach(
    store: &Store,
    seat: Seat,
    decide: impl FnOnce() -> Result<Decision, Fault> + Send + 'static,
) -> Result<Answered, Fault> {
    let store = store.clone();
    let answered = tessera_runtime::blocking(move || {
        let _seat = seat;
        decide().map(|decision| decision.store(&store))
    });
    answered.await.map_err(Fault::internal)?
}

impl Decision {
    pub(super) fn new(answered: Answered, record: Option<Record>) -> Self {
        Self { answered, record }
    }

    /// A reply that cannot be recorded is withheld. A refusal stands either way.
    fn store(self, store: &Store) -> Answered {
        let mut answered = self.answered;
        let Some(Record {
            event,
            partner,
            operation,
            id,
            token_id,
        }) = self.record
        else {
            return answered;
        };
        if let Err(error) = store.audit(event) {
            let withheld = answered.outcome.is_ok();
            tracing::error!(partner, operation, id, token_id, withheld, %error, "a decision is missing from the audit trail");
            answered.outcome = answered.outcome.and(Err((Some(id), error.into())));
        }
        answered
    }
}
