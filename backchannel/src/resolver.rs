//! Remembers addresses for a few seconds.
//!
//! ureq resolves the host, on a new thread, before it looks for a pooled connection. Without this
//! every call would cost a thread and a DNS query.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use ureq::config::Config;
use ureq::http::Uri;
use ureq::http::uri::Authority;
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::NextTimeout;

const MEMORY: Duration = Duration::from_secs(5);

/// Holds one answer, since each of our agents talks to one host.
#[derive(Debug, Default)]
pub(crate) struct RecentAnswer(Mutex<Option<(Option<Authority>, Instant, ResolvedSocketAddrs)>>);

impl Resolver for RecentAnswer {
    fn resolve(
        &self,
        uri: &Uri,
        config: &Config,
        timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, ureq::Error> {
        let recent = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((authority, asked, addresses)) = &*recent()
            && authority.as_ref() == uri.authority()
            && asked.elapsed() < MEMORY
        {
            return Ok(addresses.clone());
        }
        let addresses = DefaultResolver::default().resolve(uri, config, timeout)?;
        *recent() = Some((uri.authority().cloned(), Instant::now(), addresses.clone()));
        Ok(addresses)
    }
}
