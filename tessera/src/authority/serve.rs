//! `tessera authority serve`.

use tessera_authority::Authority;
use tessera_keyring::Keyring;

use crate::failure::Failure;
use crate::quorum::arguments::Site;
use crate::service::bind;
use crate::{console, shutdown};

/// Check users and help to sign for them
///
/// Changes to the directory, to users and to shares apply without a restart.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera authority serve --dir a1 --listen 0.0.0.0:8443 --backchannel 0.0.0.0:9443")]
pub(super) struct Serve {
    #[command(flatten)]
    site: Site,
    /// Where to take people's sign-ins
    #[arg(long, value_name = "ADDR")]
    listen: String,
    /// Where to serve banks and the other authorities; needed for tokens and for FROST ceremonies
    #[arg(long, value_name = "ADDR")]
    backchannel: Option<String>,
    #[command(flatten)]
    service: crate::service::Options,
}

impl Serve {
    pub(super) fn run(self) -> Result<(), Failure> {
        self.service.start_logging();
        let (keyring, store) = (
            Keyring::open(&self.site.dir).map_err(Failure::usage)?,
            self.site.store()?,
        );
        let attendants = self.service.attend(&keyring, &store)?;
        let authority = Authority::new(keyring, store);
        let running = authority.start(
            bind(&self.listen)?,
            self.backchannel.as_deref().map(bind).transpose()?,
        )?;
        shutdown::wait_after(|| {
            if let Some(address) = running.backchannel_address() {
                console::print(format_args!("Back channel on https://{address}"))?;
            }
            console::print(format_args!("Listening on https://{}", running.address()))
        })?;
        attendants.drain();
        running.stop();
        Ok(())
    }
}
