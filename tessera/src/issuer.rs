//! `tessera issuer`.

use std::net::SocketAddr;
use std::path::PathBuf;

use sfi_issuer::Issuer;
use tessera_cli::{Failure, Result, console};
use tessera_keyring::{Certificate, Keyring};
use tessera_node::Node;
use tessera_sidecar::{Listener, Sidecar};

use crate::service;

/// Hand users off from a portal that is not written in Rust
#[derive(Debug, clap::Subcommand)]
#[command(after_help = "\
Examples:
  tessera issuer serve --dir bank --socket /run/tessera/issuer.sock
  tessera issuer openapi > openapi.json")]
pub(crate) enum Command {
    Serve(Serve),
    /// Print the OpenAPI description of the JSON API
    #[command(after_help = "Examples:\n  tessera issuer openapi > openapi.json")]
    Openapi,
}

/// Serve the issuer to the portal as a JSON API
///
/// Whoever can call it can sign on as any user, so it listens only on a Unix socket or on pinned
/// mutual TLS. Run `tessera backchannel serve` beside it, to deliver logouts to providers.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera issuer serve --dir bank --socket /run/tessera/issuer.sock --group
  tessera issuer serve --dir bank --listen 10.0.0.5:8444 --client-cert portal.crt
  tessera issuer serve --dir bank --socket issuer.sock --check")]
pub(crate) struct Serve {
    /// The bank's trust directory
    #[arg(long, env = "TESSERA_DIR", value_name = "DIR")]
    dir: PathBuf,
    /// Listen on this Unix socket, which only its owner may open
    #[arg(
        long,
        value_name = "PATH",
        required_unless_present = "listen",
        conflicts_with = "listen"
    )]
    socket: Option<PathBuf>,
    /// Let the socket's group open it too
    #[arg(long, conflicts_with = "listen")]
    group: bool,
    /// Listen on this address, with mutual TLS
    #[arg(long, value_name = "ADDR", requires = "client_certs")]
    listen: Option<SocketAddr>,
    /// A certificate of the portal's, to admit; repeat for several
    #[arg(long = "client-cert", value_name = "FILE", conflicts_with = "socket")]
    client_certs: Vec<PathBuf>,
    /// Check the directory and these options, and exit
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    service: service::Options,
}

pub(crate) fn run(command: Command) -> Result {
    match command {
        Command::Serve(serve) => serve.run(),
        Command::Openapi => console::print(tessera_sidecar::OPENAPI.trim_end()),
    }
}

impl Serve {
    fn run(self) -> Result {
        let keyring = Keyring::open(&self.dir)?;
        let listener = self.listener(&keyring)?;
        if self.check {
            backchannel::check_operations(&keyring.current())?;
            return console::print("The configuration is valid.");
        }
        self.service.start_logging();
        let service = self.service.start(Node::of(keyring)?)?;
        let sidecar = Sidecar::start(service.build(Issuer::new), listener)?;
        service.run(format!("Listening on {}", sidecar.address()), || {
            drop(sidecar)
        })
    }

    fn listener(&self, keyring: &Keyring) -> Result<Listener> {
        let listener = match self.listen {
            Some(address) => {
                let certificates: Result<_, _> =
                    self.client_certs.iter().map(Certificate::read).collect();
                Listener::tls(address, keyring, certificates?)
            }
            None => Listener::unix(self.socket.clone().unwrap_or_default(), self.group),
        };
        listener.map_err(Failure::usage)
    }
}
