//! A provider's connection to its circulators.

use std::path::Path;
use std::sync::Arc;

use backchannel::{Fault, Operation, Reply, Request, Server};
use tessera_keyring::{Clock, Keyring};
use tessera_node::Node;
use tessera_payword::message::{VISIT, Visit};
use tessera_payword::provider;
use tessera_schemas::METERING;
use tessera_store::Store;
use tessera_store::tables::Tables;

use super::circulator::CirculatorClient;
use super::till::{AREA, with_till};

/// Takes payment for a provider. Clones are cheap and share everything.
///
/// Its circulators are the partners that are granted the back-channel operation `metering.visit`.
#[derive(Clone, Debug)]
pub struct Meter {
    pub(super) node: Node,
    pub(super) client: Arc<CirculatorClient>,
    visit: Operation,
}

/// Why a [`Meter`] could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SetupError {
    /// The trust directory is unusable.
    #[error(transparent)]
    Keyring(#[from] tessera_keyring::Error),
    /// The store is out of reach.
    #[error(transparent)]
    Store(#[from] tessera_store::Error),
    /// The back channel could not be set up.
    #[error(transparent)]
    Backchannel(#[from] backchannel::SetupError),
}

impl Meter {
    /// Opens a trust directory and the store it names. Later edits take effect without a restart.
    pub fn open(directory: impl AsRef<Path>) -> Result<Self, SetupError> {
        Self::on(Node::open::<SetupError>(directory)?)
    }

    /// Uses a keyring and a store that the application shares.
    pub fn new(keyring: Keyring, store: Store) -> Result<Self, SetupError> {
        Self::on(Node::new(keyring, store))
    }

    fn on(node: Node) -> Result<Self, SetupError> {
        Tables::open(node.store(), &AREA)?;
        Ok(Self {
            client: Arc::new(CirculatorClient::new(node.keyring().clone())?),
            node,
            visit: Operation::pull(VISIT, METERING, METERING)?.whole_reply(),
        })
    }

    /// Replaces the system clock in the checks of payments.
    #[must_use]
    pub fn with_clock(self, clock: Clock) -> Self {
        let node = self.node.with_clock(clock);
        Self { node, ..self }
    }

    /// The provider's back-channel server, set up to receive circulators. Add any operations of
    /// your own and start it: a provider that is never visited is never paid.
    pub fn backchannel(&self) -> Server {
        let store = self.node.store().clone();
        Server::new(self.node.keyring().clone(), store.clone())
            .without_user(self.visit.clone(), move |request| receive(&store, request))
    }
}

fn receive(store: &Store, request: &Request<'_>) -> Result<Reply, Fault> {
    let visit =
        Visit::from_xml(request.body()).map_err(|error| Fault::rejected(error.to_string()))?;
    let takings = with_till(store, request.partner_id(), |till| {
        provider::receive(till, &visit)
    })
    .map_err(|error| {
        tracing::error!(%error, "a circulator's visit could not be recorded");
        Fault::unavailable("the provider's store does not answer")
    })?;
    let xml = takings.to_xml();
    let reply = Reply::xml(xml.map_err(|error| Fault::unavailable(error.to_string()))?);
    let idle = visit.entries.is_empty() && visit.booked.is_empty() && takings.0.is_empty();
    Ok(if idle { reply.idle() } else { reply })
}
