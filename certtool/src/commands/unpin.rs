//! `certtool unpin`.

use clap::Args;
use tessera_cli::Result;
use tessera_operator::pins;

use crate::describe;
use crate::options::Dir;
use crate::report::Report;

/// Stop trusting a certificate that a partner has retired, or the whole partner
///
/// Unpinning a certificate ends the grants that it signed; sessions go on, and it can be pinned
/// again. Removing the partner ends its sessions and hand-offs too. For a stolen key use `revoke`.
#[derive(Debug, Args)]
#[command(after_help = "Examples:
  certtool unpin --dir bank --partner acme --fingerprint 9f86d081884c7d65
  certtool unpin --dir bank --partner acme --all")]
pub(crate) struct Unpin {
    #[command(flatten)]
    dir: Dir,
    /// The partner
    #[arg(long, value_name = "NAME")]
    partner: String,
    /// The certificate's fingerprint, or its first digits as `status` shows them
    #[arg(long, value_name = "FP", required_unless_present = "all")]
    fingerprint: Option<String>,
    /// Remove the partner, with all its pins and settings
    #[arg(long, conflicts_with = "fingerprint")]
    all: bool,
    /// Unpin even the partner's last usable certificate for some use
    #[arg(long, conflicts_with = "all")]
    force: bool,
}

impl Unpin {
    pub(super) fn run(self) -> Result<Report> {
        let (name, fingerprint) = (&self.partner, self.fingerprint.as_deref());
        let changes = self
            .dir
            .edit(|editor| pins::unpin(editor, name, fingerprint, self.force))?;
        let mut report = Report::default();
        report.line(format_args!("Unpinned {name}:"));
        report.merge(describe::changes(&changes));
        Ok(report)
    }
}
