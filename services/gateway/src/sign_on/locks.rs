//! One form login at a time for each session, so that a page's many requests cause only one.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use tessera_store::SessionId;
use tokio::sync::{Mutex as Turn, OwnedMutexGuard};

type Waiting = HashMap<(SessionId, String), Weak<Turn<()>>>;

#[derive(Default)]
pub(crate) struct LoginLocks(Mutex<Waiting>);

impl LoginLocks {
    pub(super) async fn take(&self, session: SessionId, application: &str) -> OwnedMutexGuard<()> {
        let turn = {
            let mut turns = self.0.lock().unwrap_or_else(PoisonError::into_inner);
            locks.retain(|_, turn| turn.strong_count() > 0);
            let slot = locks.entry((session, application.to_owned())).or_default();
            let turn = slot.upgrade().unwrap_or_default();
            *slot = Arc::downgrade(&turn);
            turn
        };
        turn.lock_owned().await
    }
}
