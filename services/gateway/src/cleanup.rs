//! Clears up after sessions that have ended, whichever node served them and however they ended.

use std::sync::Arc;

use jiff::SignedDuration;
use tessera_store::Lease;

use crate::gateway::Service;
use crate::problem::{Problem, off_worker};
use crate::session::FRESH_FOR;
use crate::temporary::PasswordStore;

const RETRY_AFTER: SignedDuration = SignedDuration::from_secs(10);

/// Each application has a task of its own, so that one's outage delays no other.
pub(crate) fn start(service: &Arc<Service>) {
    tokio::spawn(erase_records(Arc::clone(service)));
    for index in 0..service.config.applications.len() {
        tokio::spawn(remove_passwords(Arc::clone(service), index));
    }
}

async fn erase_records(service: Arc<Service>) {
    loop {
        service.sessions.prune();
        let (store, now) = (
            service.sessions.store().clone(),
            service.sessions.clock.now(),
        );
        if let Err(problem) = off_worker(move || Ok(store.erase_sealed(now)?)).await {
            tracing::warn!(
                detail = problem.detail(),
                "timed-out sessions' records were not erased"
            );
        }
        tokio::time::sleep(FRESH_FOR).await;
    }
}

async fn remove_passwords(service: Arc<Service>, index: usize) {
    let Some(application) = service.config.applications.get(index) else {
        return;
    };
    while let Some(register) = &application.temporary {
        if let Err(problem) = remove_lapsed(&service, &application.name, register).await {
            let (application, detail) = (&application.name, problem.detail());
            tracing::error!(
                application,
                detail,
                "temporary passwords were not removed; trying again"
            );
        }
        tokio::time::sleep(FRESH_FOR).await;
    }
}

async fn remove_lapsed(
    service: &Service,
    application: &str,
    register: &PasswordStore,
) -> Result<(), Problem> {
    let (store, name, now) = (
        service.sessions.store().clone(),
        application.to_owned(),
        service.sessions.clock.now(),
    );
    for lease in off_worker(move || Ok(store.lapsed_leases(&name, now)?)).await? {
        let (store, began) = (
            service.sessions.store().clone(),
            service.sessions.clock.now(),
        );
        let removed = register.remove(&lease).await;
        let Lease { id, .. } = lease;
        if let Err(problem) = removed {
            // It goes to the back of the queue, so one entry that always fails holds up no other.
            let retry = began.checked_add(RETRY_AFTER).unwrap_or(began);
            off_worker(move || Ok(store.postpone_lease(&id, retry)?)).await?;
            return Err(problem);
        }
        tracing::info!(application, lease = id, "temporary password removed");
        off_worker(move || Ok(store.release_lease(&id, began)?)).await?;
    }
    Ok(())
}
