//! `tessera circulator serve`.

use backchannel::{Client, Courier};

use super::Bank;
use crate::failure::Failure;
use crate::service::bind;
use crate::{console, service, shutdown};

/// Issue chains to wallets, answer providers and visit them
///
/// The providers are the partners that are granted the operation `metering.ask`. This also does all
/// that `tessera backchannel serve` does, and takes its place. Changes to the directory apply
/// without a restart.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera circulator serve --dir bank --listen 0.0.0.0:8443 --wallets 127.0.0.1:8080")]
pub(super) struct Serve {
    #[command(flatten)]
    bank: Bank,
    /// Where to listen for providers: the address behind the directory's backchannel_url
    #[arg(long, value_name = "ADDR")]
    listen: String,
    /// Where to listen for wallets, in plain HTTP: the address behind metering.url, or else url
    #[arg(long, value_name = "ADDR")]
    wallets: String,
    #[command(flatten)]
    service: service::Options,
}

impl Serve {
    pub(super) fn run(self) -> Result<(), Failure> {
        self.service.start_logging();
        let circulator = self.bank.circulator()?;
        let (providers, wallets) = (bind(&self.listen)?, bind(&self.wallets)?);
        if circulator.providers().is_empty() {
            eprintln!(
                "warning: there is no provider yet; add \"metering.ask\" to partners.NAME.backchannel.operations"
            );
        }
        let attendants = self
            .service
            .attend(circulator.keyring(), circulator.store())?;
        let server = circulator
            .backchannel()
            .start(providers)
            .map_err(Failure::usage)?;
        let courier = Courier::start(
            Client::new(circulator.keyring().clone()),
            circulator.store().clone(),
        )
        .map_err(Failure::usage)?;
        let desk = circulator.serve_wallets(wallets).map_err(Failure::usage)?;
        let rounds = circulator.start_rounds().map_err(Failure::usage)?;

        shutdown::wait_after(|| {
            console::print(format_args!(
                "Serving wallets on http://{}, which they must call {}",
                desk.address(),
                circulator.wallet_url()
            ))?;
            console::print(format_args!("Listening on https://{}", server.address()))
        })?;
        attendants.drain();
        drop((rounds, desk, courier));
        server.stop();
        Ok(())
    }
}
