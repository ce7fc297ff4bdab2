//! Serves partners' requests.
//!
//! `http` takes a request off the wire, `checks` decides on it, a `route` carries it out,
//! `record` notes the `decision`, and that is sent once it is stored.

mod admission;
mod built_in;
mod checks;
mod decision;
mod http;
mod once;
mod proof;
mod rates;
mod record;
mod reply;
mod request;
mod routes;
mod subcontractors;
mod upstream;

use std::fmt;
use std::net::TcpListener;
use std::sync::Arc;

use tessera_delegation::Authority;
use tessera_keyring::settings::OperationUser;
use tessera_keyring::{Clock, Keyring};
use tessera_store::Store;

use crate::{Fault, Operation, Reply, SetupError};
pub(crate) use built_in::ANNOUNCE;
pub use http::Running;
use rates::Rates;
pub use request::Request;
pub use routes::check_operations;
use routes::{Route, Routes};

type Rule = Box<dyn Fn(&Request<'_>, Option<&str>) -> bool + Send + Sync>;

/// Sets up a back-channel server.
///
/// Every server answers pings, handles logout, extension and announcements, and forwards the
/// operations under `[backchannel.operations]`. A partner may call any other operation only if its
/// `backchannel.operations` lists it.
///
/// Handlers and rules run on threads that may block.
#[must_use]
pub struct Server {
    keyring: Keyring,
    store: Store,
    clock: Clock,
    routes: Vec<Route>,
    rules: Vec<Rule>,
    subcontractors: Option<TcpListener>,
}

/// What the workers of a running server share.
struct Node {
    keyring: Keyring,
    store: Store,
    clock: Clock,
    routes: Routes,
    rules: Vec<Rule>,
    rates: Rates,
    authority: Authority,
}

impl Server {
    /// A server for the keyring's organisation. `store` is the one its issuer or receiver uses.
    pub fn new(keyring: Keyring, store: Store) -> Self {
        Self {
            store: store.belonging_to(keyring.current().store_url()),
            keyring,
            clock: Clock::system(),
            routes: Vec::new(),
            rules: Vec::new(),
            subcontractors: None,
        }
    }

    /// Adds an operation about one of our own users, as a bank does.
    ///
    /// The handler gets the internal user id, which comes from the subject's live hand-off session
    /// with the caller and from nowhere else. A push may also come [late](Request::is_late).
    pub fn for_user(
        mut self,
        operation: Operation,
        handler: impl Fn(&Request<'_>, &str) -> Result<Reply, Fault> + Send + Sync + 'static,
    ) -> Self {
        self.routes
            .push(Route::new(operation, OperationUser::HandOff, handler));
        self
    }

    /// Adds an operation about one of the caller's users, as a provider does for its banks.
    ///
    /// The handler gets the subject as the caller wrote it, with no session required. A subject
    /// means something only together with [`Request::partner`].
    pub fn for_subject(
        mut self,
        operation: Operation,
        handler: impl Fn(&Request<'_>, &str) -> Result<Reply, Fault> + Send + Sync + 'static,
    ) -> Self {
        self.routes
            .push(Route::new(operation, OperationUser::Subject, handler));
        self
    }

    /// Adds an operation that is about no user, and so is bound to no session.
    pub fn without_user(
        mut self,
        operation: Operation,
        handler: impl Fn(&Request<'_>) -> Result<Reply, Fault> + Send + Sync + 'static,
    ) -> Self {
        self.routes.push(Route::new(
            operation,
            OperationUser::None,
            move |request, _| handler(request),
        ));
        self
    }

    /// Adds a rule that must allow each request, such as the customer's consent. It gets the
    /// internal user id of an operation added with [`Server::for_user`].
    pub fn rule(
        mut self,
        allows: impl Fn(&Request<'_>, Option<&str>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.rules.push(Box::new(allows));
        self
    }

    /// Also serves providers' subcontractors, on a listener that asks for no client certificate.
    ///
    /// They can only pull about a user, with signed requests, under a grant from a provider that
    /// has `may_delegate`. They call `subcontractor_url`, which must be set.
    pub fn subcontractors(self, listener: TcpListener) -> Self {
        Self {
            subcontractors: Some(listener),
            ..self
        }
    }

    /// Replaces the system clock.
    pub fn clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    /// Starts serving on threads of its own, which also sweep the store and sign its audit trail.
    pub fn start(self, listener: TcpListener) -> Result<Running, SetupError> {
        let Self {
            keyring,
            store,
            clock,
            routes,
            rules,
            subcontractors,
        } = self;
        let routes = Routes::new(routes, &keyring.current())?;
        let (rates, authority) = (Rates::default(), Authority::open(keyring.clone())?);
        let node = Arc::new(Node {
            keyring,
            store,
            clock,
            routes,
            rules,
            rates,
            authority,
        });
        let second =
            subcontractors.map(|listener| subcontractors::start(Arc::clone(&node), listener));
        Running::start(node, listener, second.transpose()?)
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let operations: Vec<_> = self
            .routes
            .iter()
            .map(|route| &route.operation.name)
            .collect();
        f.debug_struct("Server")
            .field("operations", &operations)
            .finish_non_exhaustive()
    }
}
