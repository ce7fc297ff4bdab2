//! Delivers the outbox.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use jiff::SignedDuration;
use tessera_keyring::Directory;
use tessera_store::{Error, Letter, Notice, Queued, Store};

use crate::outbox::message_of;
use crate::{CallError, Client, FaultCode, Reply, SetupError, after};

const POLL: Duration = Duration::from_millis(100);
/// How long a partner is left alone after it failed, and the store after it did.
const PAUSE: Duration = Duration::from_secs(1);
/// Deliveries in progress to one partner. Each partner has its own, so none can hold up another.
const LANES: usize = 8;
/// After a crash, the letter that was under way waits this long. If a slow delivery outlasts it,
/// the letter is sent twice, which the partner sees by its id.
const CLAIM: SignedDuration = SignedDuration::from_secs(10);
const LONGEST_WAIT: SignedDuration = SignedDuration::from_secs(60);

/// Delivers the store's outbox in the background until it is dropped: applications' pushes, and
/// the logouts and extensions that sessions queue.
///
/// Any number of couriers may share a store. A letter leaves the outbox only when its partner has
/// acknowledged it, so stopping a courier at any moment loses nothing.
#[derive(Debug)]
#[must_use = "delivery stops when this is dropped"]
pub struct Courier {
    round: Arc<Round>,
    dispatcher: Option<JoinHandle<()>>,
}

#[derive(Debug)]
struct Round {
    client: Client,
    store: Store,
    stopped: AtomicBool,
}

#[derive(Default)]
struct Lanes {
    running: Vec<JoinHandle<Road>>,
    paused: Option<Instant>,
}

/// Whether the partner can take another letter now.
#[derive(PartialEq)]
enum Road {
    Open,
    Closed,
}

impl Courier {
    /// Starts delivering through `client`, by its clock.
    pub fn start(client: Client, store: Store) -> Result<Self, SetupError> {
        let store = store.belonging_to(client.keyring.current().store_url());
        let round = Arc::new(Round {
            client,
            store,
            stopped: AtomicBool::new(false),
        });
        let shared = Arc::clone(&round);
        let dispatcher = thread::Builder::new()
            .name("tessera-courier".into())
            .spawn(move || shared.dispatch())?;
        Ok(Self {
            round,
            dispatcher: Some(dispatcher),
        })
    }
}

impl Drop for Courier {
    fn drop(&mut self) {
        self.round.stopped.store(true, Relaxed);
        if let Some(dispatcher) = self.dispatcher.take() {
            dispatcher.thread().unpark();
            _ = dispatcher.join();
        }
    }
}

impl Round {
    /// Opens one more lane at each poll for every partner with letters due.
    fn dispatch(self: Arc<Self>) {
        let mut partners = HashMap::<String, Lanes>::new();
        while !self.stopped.load(Relaxed) {
            let due = self
                .store
                .partners_with_letters_due(self.client.clock.now());
            let due = due.inspect_err(|error| tracing::warn!(%error, "the outbox cannot be read"));
            let wait = if due.is_ok() { POLL } else { PAUSE };
            for partner in due.unwrap_or_default() {
                let lanes = partners.entry(partner.clone()).or_default();
                if lanes.has_room() {
                    let round = Arc::clone(&self);
                    match thread::Builder::new().spawn(move || round.drive(&partner)) {
                        Ok(lane) => lanes.running.push(lane),
                        Err(error) => tracing::warn!(%error, "no thread to deliver the outbox"),
                    }
                }
            }
            thread::park_timeout(wait);
        }
    }

    fn drive(&self, partner_id: &str) -> Road {
        while !self.stopped.load(Relaxed) {
            let now = self.client.clock.now();
            let claimed = self.store.claim_letter(partner_id, now, after(now, CLAIM));
            match claimed.and_then(|queued| queued.map(|queued| self.deliver(&queued)).transpose())
            {
                Ok(None) => break,
                Ok(Some(Road::Open)) => {}
                Ok(Some(Road::Closed)) => return Road::Closed,
                Err(error) => {
                    tracing::warn!(%error, "the outbox cannot be updated");
                    return Road::Closed;
                }
            }
        }
        Road::Open
    }

    fn deliver(&self, queued: &Queued) -> Result<Road, Error> {
        let Queued {
            letter, attempts, ..
        } = queued;
        let Letter {
            partner_id,
            id,
            operation,
            ..
        } = letter;
        let directory = self.client.keyring.current();
        let partner = directory.name_of(partner_id);
        let Err(error) = self.send(&directory, queued) else {
            self.store.remove_letter(partner_id, id)?;
            tracing::info!(partner, id, operation, attempts, "delivered");
            return Ok(Road::Open);
        };
        let (detail, cause) = (error.to_string(), error.for_log());
        if error.is_transient() {
            let due = after(self.client.clock.now(), back_off(*attempts));
            self.store
                .defer_letter(partner_id, id, Some(due), &detail)?;
            tracing::warn!(partner, id, operation, attempts, cause, %due, "not delivered; will retry");
            return Ok(if error.fault_code() == Some(FaultCode::InProgress) {
                Road::Open
            } else {
                Road::Closed
            });
        }
        if operation == Notice::Extend.operation() {
            self.give_up_extension(letter, &error)?;
        } else {
            self.store.defer_letter(partner_id, id, None, &detail)?;
            tracing::error!(
                partner,
                id,
                operation,
                cause,
                "stuck; see `tessera backchannel outbox list`"
            );
        }
        Ok(Road::Open)
    }

    fn send(&self, directory: &Arc<Directory>, queued: &Queued) -> Result<Reply, CallError> {
        let letter = &queued.letter;
        if queued.unreadable {
            let detail = "it was sealed under another pseudonym key; put that back, and retry";
            return Err(CallError::invalid(detail));
        }
        let partner = directory.partner_by_id(&letter.partner_id).ok_or_else(|| {
            CallError::configuration("its partner is not pinned; pin it again, or discard this")
        })?;
        self.client
            .call_dated(directory, partner, &message_of(letter), letter.written)
    }

    /// A bank that knows no such session has ended it, so ours ends too, even if the bank's own
    /// notice never reached us.
    fn give_up_extension(&self, letter: &Letter, error: &CallError) -> Result<(), Error> {
        let Letter {
            partner_id,
            id,
            subject,
            reference,
            written,
            ..
        } = letter;
        if error.fault_code() == Some(FaultCode::NoSession) {
            self.store.end_sessions(
                partner_id,
                subject,
                Some(reference),
                *written,
                self.client.clock.now(),
            )?;
        }
        tracing::info!(
            partner_id,
            id,
            cause = error.for_log(),
            "a session was not extended"
        );
        self.store.remove_letter(partner_id, id).map(drop)
    }
}

impl Lanes {
    fn has_room(&mut self) -> bool {
        for lane in self.running.extract_if(.., |lane| lane.is_finished()) {
            if lane.join().ok() != Some(Road::Open) {
                self.paused = Some(Instant::now());
            }
        }
        self.running.len() < LANES && self.paused.is_none_or(|since| since.elapsed() >= PAUSE)
    }
}

/// Doubles from a second up to a minute, less up to a quarter so that retries spread out.
fn back_off(attempts: u32) -> SignedDuration {
    let wait = SignedDuration::from_secs(1 << attempts.saturating_sub(1).min(16)).min(LONGEST_WAIT);
    let [random] = tessera_keyring::random();
    wait - wait * i32::from(random) / 1024
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_up_to_a_minute() {
        for (attempts, longest) in [
            (0, 1.0),
            (1, 1.0),
            (2, 2.0),
            (5, 16.0),
            (7, 60.0),
            (u32::MAX, 60.0),
        ] {
            assert!((0.75 * longest..=longest).contains(&back_off(attempts).as_secs_f64()));
        }
    }
}
