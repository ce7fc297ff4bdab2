//! `tessera backchannel serve`.

use std::process::ExitCode;

use backchannel::{Client, Courier, Keyring, Server, check_operations};
use serde_json::json;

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
  tessera backchannel serve --dir bank --check
  tessera backchannel serve --dir bank --listen 0.0.0.0:8443
  tessera backchannel serve --dir bank --listen 0.0.0.0:8443 --listen-subcontractors 0.0.0.0:8444
  tessera backchannel serve --dir bank --listen 0.0.0.0:8443 --monitor 127.0.0.1:9100 --log-format json")]
pub(super) struct Serve {
    #[command(flatten)]
    site: Site,
    /// The address and port to listen on; port 0 picks a free one
    #[arg(long, value_name = "ADDR", required_unless_present = "check")]
    listen: Option<String>,
    /// Also serve providers' subcontractors here; needs backchannel.subcontractor_url
    #[arg(long, value_name = "ADDR")]
    listen_subcontractors: Option<String>,
    /// Check the directory, its operations and their schemas, and exit
    #[arg(long)]
    check: bool,
    /// Print the result of the check as JSON
    #[arg(long, requires = "check")]
    json: bool,
    #[command(flatten)]
    service: service::Options,
}

impl Serve {
    pub(super) fn run(self) -> Result<ExitCode, Failure> {
        let Some(listen) = self.listen.as_ref().filter(|_| !self.check) else {
            return self.check();
        };
        self.service.start_logging();
        let keyring = self.site.keyring()?;
        let store = store_of(&keyring)?;
        let attendants = self.service.attend(&keyring, &store)?;
        let mut server = Server::new(keyring.clone(), store.clone());
        if let Some(address) = &self.listen_subcontractors {
            server = server.subcontractors(bind(address)?);
        }
        let server = server.start(bind(listen)?).map_err(Failure::usage)?;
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

    fn check(&self) -> Result<ExitCode, Failure> {
        let outcome = match Keyring::open(&self.site.dir) {
            Ok(keyring) => check_operations(&keyring.current()).map_err(|it| it.to_string()),
            Err(error) => Err(error.to_string()),
        };
        match (&outcome, self.json) {
            (Ok(()), true) => console::print_json(&json!({ "valid": true }))?,
            (Ok(()), false) => console::print("The configuration is valid.")?,
            (Err(detail), true) => {
                console::print_json(&json!({ "valid": false, "detail": detail }))?
            }
            (Err(_), false) => {}
        }
        outcome.map(|()| ExitCode::SUCCESS).map_err(Failure::usage)
    }
}
