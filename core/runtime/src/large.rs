//! One thread for work that takes much memory.
//!
//! An allocator keeps freed memory for the thread that used it. On the shared pool, taking turns
//! would not be enough: each thread would come to hold as much.

use std::io;
use std::sync::LazyLock;
use std::time::Duration;

use tokio::runtime::{Builder, Runtime};

use crate::Lost;

/// Runs `work` on a blocking pool of one thread. Callers bound how much waits for it.
pub async fn blocking_large<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Lost> {
    static POOL: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
        Builder::new_current_thread()
            .max_blocking_threads(1)
            .thread_keep_alive(Duration::from_secs(u32::MAX.into()))
            .thread_name("tessera-large")
            .build()
    });
    let (pool, span) = (POOL.as_ref().map_err(|_| Lost)?, tracing::Span::current());
    let shared = crate::handle().map_err(|_| Lost)?;
    let running = pool.spawn_blocking(move || {
        // What the work spawns belongs on the runtime that is driven.
        let _context = shared.enter();
        span.in_scope(work)
    });
    running.await.map_err(|_| Lost)
}
