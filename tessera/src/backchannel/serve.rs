//! `tessera backchannel serve`.

use backchannel::{Keyring, Server, check_operations};
use serde_json::json;
use tessera_cli::{Dir, Result, console};

use crate::service;
use crate::service::bind;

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
pub(crate) struct Serve {
    #[command(flatten)]
    dir: Dir,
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
    pub(super) fn run(self) -> Result {
        let Some(listen) = self.listen.as_ref().filter(|_| !self.check) else {
            return self.check();
        };
        let service = self.service.open(&self.dir.path)?;
        let mut server = service.build(Server::new);
        if let Some(address) = &self.listen_subcontractors {
            server = server.subcontractors(bind(address)?);
        }
        let (server, courier) = (server.start(bind(listen)?)?, service.courier()?);
        let mut announcement = format!("Listening on https://{}", server.address());
        if let Some(address) = server.subcontractor_address() {
            announcement = format!("Serving subcontractors on https://{address}\n{announcement}");
        }
        service.run(announcement, || {
            drop(courier);
            server.stop();
        })
    }

    fn check(&self) -> Result {
        let check = || Ok(check_operations(&Keyring::open(&self.dir.path)?.current())?);
        match check() {
            Ok(()) if self.json => console::print_json(&json!({ "valid": true })),
            Ok(()) => console::print("The configuration is valid."),
            Err(failure) => service::report_invalid(failure, self.json),
        }
    }
}
