//! What the workers of a running server share.

use tessera_delegation::Authority;
use tessera_node::Node;
use tessera_runtime::{Limit, Permit};

use super::rates::Rates;
use super::request::Request;
use super::routes::Routes;
use crate::Fault;

pub(super) type Rule = Box<dyn Fn(&Request<'_>, Option<&str>) -> bool + Send + Sync>;

pub(super) struct Service {
    pub(super) node: Node,
    pub(super) routes: Routes,
    pub(super) rules: Vec<Rule>,
    pub(super) rates: Rates,
    pub(super) authority: Authority,
    /// The server's own, so that slow handlers hold up nothing else in the process.
    pub(super) threads: Limit,
}

impl Service {
    /// Runs `work` where it may block. It counts against its caller until it ends, even if the
    /// caller has left.
    pub(super) async fn run<T: Send + 'static>(
        &self,
        callers_permit: Permit,
        work: impl FnOnce() -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Fault> {
        let outcome = self.threads.take().await.run(move || {
            let _counted = callers_permit;
            work()
        });
        outcome.await.map_err(Fault::internal)?
    }
}
