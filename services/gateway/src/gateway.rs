use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use asp_receiver::{LocalPath, Receiver, Reply, Request};
use backchannel::{Client, Courier};
use tessera_browser::admission::Admission;
use tessera_keyring::{Clock, Keyring};
use tessera_store::Store;
use tokio::sync::Semaphore;

use crate::config::{Application, Identity};
use crate::proxy::Place;
use crate::proxy::headers::Reserved;
use crate::server::{Interface, Server};
use crate::session::Sessions;
use crate::sign_on::LoginLocks;
use crate::{Config, Error, tables};

/// Each takes a blocking thread, and session checks need those too.
const GUESSES_AT_ONCE: usize = 16;

/// A gateway with its store open, ready to start.
#[derive(Debug)]
pub struct Gateway {
    config: Config,
    store: Store,
    clock: Clock,
}

/// A gateway that is serving, on threads of its own. Dropping it stops them, after up to five
/// seconds for requests in flight.
#[derive(Debug)]
#[must_use = "the gateway stops when this is dropped"]
pub struct Running {
    address: SocketAddr,
    forward_auth_address: Option<SocketAddr>,
    _server: Server,
    backchannel: Option<backchannel::Running>,
    _courier: Courier,
    _upkeep: tessera_node::Node,
}

/// What all of one gateway's workers share.
pub(crate) struct Service {
    pub(crate) config: Config,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) reserved: Reserved,
    pub(crate) locks: LoginLocks,
    pub(crate) admission: Admission,
    /// Turns for passwords to be checked.
    pub(crate) guesses: Arc<Semaphore>,
}

impl Gateway {
    /// Opens the store that the trust directory names.
    pub fn open(config: Config) -> Result<Self, Error> {
        let store = Store::open(config.keyring.current().store_url())?;
        Ok(Self {
            config,
            store,
            clock: Clock::system(),
        })
    }

    /// The trust directory.
    pub fn keyring(&self) -> &Keyring {
        &self.config.keyring
    }

    /// The store.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Replaces the system clock.
    #[must_use]
    pub fn with_clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    /// Listens on the configured addresses.
    pub fn start(self) -> Result<Running, Error> {
        let listener = listen(self.config.listen)?;
        self.start_on(listener)
    }

    /// Like [`start`](Self::start), with a socket that is open already in place of `listen`.
    pub fn start_on(self, listener: TcpListener) -> Result<Running, Error> {
        self.check_partners()?;
        self.warn_of_stranded_passwords()?;
        let Self {
            config,
            store,
            clock,
        } = self;
        let keyring = config.keyring.clone();
        let forward_auth = config.forward_auth_listen.map(listen).transpose()?;
        let backchannel = config
            .backchannel_listen
            .map(listen)
            .transpose()?
            .map(|listener| {
                backchannel::Server::new(keyring.clone(), store.clone())
                    .clock(clock.clone())
                    .start(listener)
            });
        let courier = Courier::start(
            Client::new(keyring.clone()).clock(clock.clone()),
            store.clone(),
        )?;
        let upkeep =
            tessera_node::Node::new(keyring.clone(), store.clone()).with_clock(clock.clone());
        upkeep.start()?;
        let sessions = Sessions::new(&config, Receiver::new(keyring, store.clone()), clock);
        let service = Arc::new(Service {
            sessions: Arc::new(sessions),
            reserved: Reserved::of(&config),
            locks: LoginLocks::default(),
            admission: Admission::new(store.clone()),
            guesses: Arc::new(Semaphore::new(GUESSES_AT_ONCE)),
            config,
        });
        let address = listener.local_addr()?;
        let forward_auth_address = forward_auth
            .as_ref()
            .map(TcpListener::local_addr)
            .transpose()?;
        let mut listeners = vec![(listener, Interface::Public)];
        listeners.extend(forward_auth.map(|listener| (listener, Interface::ForwardAuth)));
        Ok(Running {
            address,
            forward_auth_address,
            backchannel: backchannel.transpose()?,
            _courier: courier,
            _upkeep: upkeep,
            _server: Server::start(&service, listeners)?,
        })
    }

    /// A name's next holder must not inherit the accounts of the last one's users.
    fn check_partners(&self) -> Result<(), Error> {
        for application in &self.config.applications {
            for (name, id) in &application.partners {
                let was = tables::first_id(&self.store, &application.name, name, id)?;
                if was != *id {
                    return Err(Error::PartnerChanged {
                        application: application.name.clone(),
                        name: name.clone(),
                        was,
                        is: id.clone(),
                    });
                }
            }
        }
        Ok(())
    }

    fn warn_of_stranded_passwords(&self) -> Result<(), Error> {
        for application in self.store.leased_applications()? {
            let mut configured = self.config.applications.iter();
            if !configured.any(|it| it.name == application && it.temporary.is_some()) {
                tracing::warn!(
                    application,
                    "temporary passwords remain that this configuration cannot remove; restore the application's section until they are gone"
                );
            }
        }
        Ok(())
    }
}

impl Running {
    /// Where browsers are served.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Where forward authentication is served, if it is.
    pub fn forward_auth_address(&self) -> Option<SocketAddr> {
        self.forward_auth_address
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(backchannel) = self.backchannel.take() {
            backchannel.stop();
        }
    }
}

impl Service {
    /// The application's place, if its host is not the gateway's.
    pub(crate) fn own_host<'a>(&self, application: &'a Application) -> Option<&'a Place> {
        Some(&application.place)
            .filter(|place| Some(place.hostname.as_str()) != self.config.url.url().host_str())
    }

    /// A password that no application will be shown is not kept, even sealed.
    pub(crate) fn needs_passwords(&self) -> bool {
        self.config
            .applications
            .iter()
            .any(|it| it.takes_password() && it.temporary.is_none())
    }

    /// [`Sessions::clear_unmarked`] on the gateway's host, unless a public application is there:
    /// what is stored may then be this visitor's own.
    pub(crate) fn clear_unmarked(&self, request: &Request, reply: Reply) -> Reply {
        let mut here = self
            .config
            .applications
            .iter()
            .filter(|it| self.own_host(it).is_none());
        match here.any(|it| matches!(it.identity, Identity::Public)) {
            true => reply,
            false => self.sessions.clear_unmarked(request, reply),
        }
    }

    /// Whether some partner would sign a user in if we asked.
    pub(crate) fn can_ask_a_partner(&self) -> bool {
        let directory = self.config.keyring.current();
        let mut partners = directory.partners();
        partners.any(|partner| partner.is_issuer() && partner.sso().is_some())
    }

    /// Where a user goes who asked for no particular page.
    pub(crate) fn landing(&self) -> LocalPath {
        let directory = self.config.keyring.current();
        directory
            .sessions()
            .landing()
            .and_then(LocalPath::parse)
            .unwrap_or_default()
    }
}

fn listen(address: SocketAddr) -> Result<TcpListener, Error> {
    TcpListener::bind(address).map_err(|cause| Error::Listen { address, cause })
}
