//! The MAC keys that this process has issued.
//!
//! They are never stored. After a restart, or at another node, the client gets 401 and signs again.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use jiff::Timestamp;
use tessera_delegation::{Principal, Verified};
use tessera_keyring::Fingerprint;

use crate::Refusal;
use crate::mac::MacKey;

/// How much the live sessions' proofs may weigh. Beyond it, clients go on signing.
const CAPACITY_BYTES: usize = 128 * 1024 * 1024;

#[derive(Debug, Default)]
pub(super) struct Sessions(RwLock<HashMap<Fingerprint, Arc<Session>>>);

#[derive(Debug)]
pub(super) struct Session {
    pub(super) key: MacKey,
    pub(super) speaker: Principal,
    pub(super) proof: Verified,
    pub(super) ends: Timestamp,
    pub(super) window: Mutex<Window>,
}

/// The counts seen lately, as in RFC 4303, section 3.4.3. Bit `n` stands for `highest - n`.
#[derive(Debug, Default)]
pub(super) struct Window {
    highest: u64,
    seen: u128,
}

impl Sessions {
    pub(super) fn get(&self, id: &Fingerprint) -> Option<Arc<Session>> {
        self.0
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .get(id)
            .cloned()
    }

    /// Whether there was room.
    pub(super) fn insert(&self, session: Session, now: Timestamp) -> bool {
        let mut sessions = self.0.write().unwrap_or_else(PoisonError::into_inner);
        sessions.retain(|_, session| now < session.ends);
        let fits = sessions
            .values()
            .map(|session| session.weight())
            .sum::<usize>()
            + session.weight()
            <= CAPACITY_BYTES;
        fits && sessions.insert(session.key.id, Arc::new(session)).is_none()
    }
}

impl Session {
    fn weight(&self) -> usize {
        self.proof.proof().weight()
    }

    pub(super) fn use_up(&self, count: u64) -> Result<(), Refusal> {
        self.window
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .use_up(count)
    }
}

impl Window {
    fn use_up(&mut self, count: u64) -> Result<(), Refusal> {
        let shifted = |bits: u128, by: u64| bits.checked_shl(by.try_into().ok()?);
        if count > self.highest {
            self.seen = shifted(self.seen, count - self.highest).unwrap_or(0);
            self.highest = count;
        }
        let bit = shifted(1, self.highest - count).ok_or(Refusal::SignAgain)?;
        if self.seen & bit != 0 {
            return Err(Refusal::Replayed);
        }
        self.seen |= bit;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_may_arrive_out_of_order_but_each_only_once() {
        let mut window = Window::default();
        let counts = [2, 0, 1, 2, 129, 2, 3, 1, u64::MAX, 129, u64::MAX];
        let statuses = counts.map(|count| {
            window
                .use_up(count)
                .map_or_else(|refusal| refusal.status(), |()| 200)
        });
        assert_eq!(
            statuses,
            [200, 200, 200, 403, 200, 403, 200, 401, 200, 401, 403]
        );
    }
}
