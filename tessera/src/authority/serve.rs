//! `tessera authority serve`.

use tessera_authority::Authority;
use tessera_cli::{Dir, Result};

use crate::service::bind;

/// Check users and help to sign for them
///
/// Changes to the directory, to users and to shares apply without a restart.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera authority serve --dir a1 --listen 0.0.0.0:8443 --backchannel 0.0.0.0:9443")]
pub(crate) struct Serve {
    #[command(flatten)]
    dir: Dir,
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
    pub(super) fn run(self) -> Result {
        let service = self.service.open(&self.dir.path)?;
        let partners = self.backchannel.as_deref().map(bind).transpose()?;
        let running = service
            .build(Authority::new)
            .start(bind(&self.listen)?, partners)?;
        let mut announcement = format!("Listening on https://{}", running.address());
        if let Some(address) = running.backchannel_address() {
            announcement = format!("Back channel on https://{address}\n{announcement}");
        }
        service.run(announcement, || running.stop())
    }
}
