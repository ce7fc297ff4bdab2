//! `tessera backchannel serve`.

use std::process::ExitCode;

use backchannel::{Client, Courier, Server};

use super::{Site, store_of};
use crate::failure::Failure;
use crate::service::bind;
use crate::{console, service, shutdown};

/// Serve partners, and deliver our outbox to them
///
/// Pings, logouts, extensions and announcements need no configuration. Each operation under
/// [backchannel.operations] in tessera.toml is checked and then forwarded to its local upstream.
/// Changes to the directory apply without a restart.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera backchannel serve --dir bank --listen 0.0.0.0:8443
  tessera backchannel serve --dir bank --listen 0.0.0.0:8443 --listen-subcontractors 0.0.0.0:8444
  tessera backchannel serve --dir bank --listen 0.0.0.0:8443 --monitor 127.0.0.1:9100 --log-format json")]
pub(super) struct Serve {
    #[command(flatten)]
    site: Site,
    /// The address and port to listen on; port 0 picks a free one
    #[arg(long, value_name = "ADDR")]
    listen: String,
    /// Also serve providers' subcontractors here; needs backchannel.subcontractor_url
    #[arg(long, value_name = "ADDR")]
    listen_subcontractors: Option<String>,
    #[command(flatten)]
    service: service::Options,
}

impl Serve {
    pub(super) fn run(self) -> Result<ExitCode, Failure> {
        self.service.start_logging();
        let keyring = self.site.keyring()?;
        let store = store_of(&keyring)?;
        let attendants = self.service.monitor(&keyring, &store)?;
        let mut server = Server::new(keyring.clone(), store.clone());
        if let Some(address) = &self.listen_subcontractors {
            server = server.subcontractors(bind(address)?);
        }
        let server = server.start(bind(&self.listen)?).map_err(Failure::usage)?;
        let courier = Courier::start(Client::new(keyring), store).map_err(Failure::usage)?;

        shutdown::wait_after(|| {
            if let Some(address) = server.subcontractor_address() {
                console::print(format_args!("Serving subcontractors on https://{address}"))?;
            }
            console::print(format_args!("Listening on https://{}", server.address()))
        })?;
        attendants.drain();
        drop(courier);
        server.stop();
        Ok(ExitCode::SUCCESS)
    }
}
