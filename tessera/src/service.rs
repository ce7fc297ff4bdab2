//! What every long-running command has: logs, upkeep, and monitoring.

use std::io::{self, IsTerminal};
use std::net::{SocketAddr, TcpListener};

use tessera_keyring::Keyring;
use tessera_monitor::Monitor;
use tessera_node::Node;
use tessera_store::Store;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::failure::Failure;

#[derive(Debug, Default, clap::Args)]
#[group(id = "service")]
#[command(next_help_heading = "Operations")]
pub(crate) struct Options {
    /// Serve /healthz, /readyz and /metrics on this address
    #[arg(long, env = "TESSERA_MONITOR", value_name = "ADDR")]
    monitor: Option<SocketAddr>,
    /// How to write log lines; TESSERA_LOG sets their levels, as in `warn,backchannel=debug`
    #[arg(
        long,
        env = "TESSERA_LOG_FORMAT",
        value_name = "FORMAT",
        default_value = "text"
    )]
    log_format: LogFormat,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum LogFormat {
    #[default]
    Text,
    Json,
}

/// The background work of a service. It stops when this is dropped.
pub(crate) struct Attendants {
    monitor: Option<Monitor>,
    _node: Node,
}

impl Options {
    /// Sends the libraries' log lines to standard error.
    pub(crate) fn start_logging(&self) {
        let filter = std::env::var("TESSERA_LOG")
            .ok()
            .and_then(|levels| levels.parse().ok());
        let filter = filter.unwrap_or_else(|| Targets::new().with_default(Level::INFO));
        // Other libraries' finer lines hold whole requests, and the parameters of statements.
        let ours = ["tessera", "backchannel", "sfi_issuer", "asp_receiver"];
        let ceiling = Targets::new()
            .with_default(Level::WARN)
            .with_targets(ours.map(|name| (name, Level::TRACE)));
        let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr);
        let lines = match self.log_format {
            LogFormat::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
            LogFormat::Json => lines.json().flatten_event(true).boxed(),
        };
        // This fails only when logging has been started already.
        let _ = tracing_subscriber::registry()
            .with(lines)
            .with(filter)
            .with(ceiling)
            .try_init();
    }

    /// `store` must be a clone of the handle that the service itself uses.
    pub(crate) fn attend(&self, keyring: &Keyring, store: &Store) -> Result<Attendants, Failure> {
        let node = Node::new(keyring.clone(), store.clone());
        node.start().map_err(Failure::usage)?;
        let start_monitor = |address: SocketAddr| {
            let listener = TcpListener::bind(address)?;
            tracing::info!(address = %listener.local_addr()?, "monitoring");
            Monitor::start(listener, keyring.clone(), store.clone())
        };
        let monitor = self.monitor.map(|address| {
            start_monitor(address).map_err(|error| {
                Failure::usage(format!("cannot serve --monitor on {address}: {error}"))
            })
        });
        Ok(Attendants {
            monitor: monitor.transpose()?,
            _node: node,
        })
    }
}

impl Attendants {
    /// Call when a shutdown begins, before waiting for the requests in hand.
    pub(crate) fn drain(&self) {
        tracing::info!("shutting down");
        if let Some(monitor) = &self.monitor {
            monitor.drain();
        }
    }
}

pub(crate) fn bind(address: &str) -> Result<TcpListener, Failure> {
    TcpListener::bind(address).map_err(|error| {
        Failure::usage(format!(
            "cannot listen on {address}: {error}; give a free HOST:PORT, such as 0.0.0.0:8443"
        ))
    })
}
