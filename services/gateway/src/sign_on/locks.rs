//! One form login at a time for each session, so that a page's many requests cause only one.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use tokio::sync::{Mutex as Lock, OwnedMutexGuard};

use crate::tables::sealed::SessionId;

type Waiting = HashMap<(SessionId, String), Weak<Lock<()>>>;

#[derive(Default)]
pub(crate) struct LoginLocks(Mutex<Waiting>);

impl LoginLocks {
    pub(super) async fn take(&self, session: SessionId, application: &str) -> OwnedMutexGuard<()> {
        let lock = {
            let mut locks = self.0.lock().unwrap_or_else(PoisonError::into_inner);
            locks.retain(|_, lock| lock.strong_count() > 0);
            let slot = locks.entry((session, application.to_owned())).or_default();
            let lock = slot.upgrade().unwrap_or_default();
            *slot = Arc::downgrade(&lock);
            lock
        };
        lock.lock_owned().await
    }
}
