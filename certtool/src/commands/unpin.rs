//! `certtool unpin`.

use clap::Args;
use jiff::Timestamp;
use tessera_keyring::{Certificate, Fingerprint, Partner, Usage};

use crate::changes;
use crate::failure::{Failure, Result};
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
        self.dir.edit(|editor| {
            let before = editor.preview()?;
            let old = before.partner(&self.partner)?;
            let pinned = old.pins().iter().map(|pin| pin.certificate.fingerprint());
            let fingerprint = self.fingerprint.as_deref().map(|text| complete(text, pinned)).transpose()?;
            editor.unpin(&self.partner, fingerprint)?;
            let after = editor.preview()?;
            let new = after.partner(&self.partner).ok();
            if let Some(usage) = new.filter(|_| !self.force).and_then(|new| Usage::ALL.into_iter().find(|usage| has_usable(old, *usage) && !has_usable(new, *usage))) {
                return Err(Failure::refused(format!(
                    "this would lock `{}` out: it is their last usable {usage} certificate; pin the next one first, or add --force",
                    self.partner
                )));
            }
            let mut report = Report::default();
            report.line(format_args!("Unpinned {}:", self.partner));
            report.merge(changes::between(&before, &after, &self.partner));
            Ok(report)
        })
    }
}

fn has_usable(partner: &Partner, usage: Usage) -> bool {
    partner
        .certificates(usage)
        .any(|certificate: &Certificate| partner.admits(certificate, Timestamp::now()).is_ok())
}

/// A whole fingerprint, or the one among `known` that starts with `text`.
pub(super) fn complete(
    text: &str,
    known: impl Iterator<Item = Fingerprint>,
) -> Result<Fingerprint> {
    let whole = text.parse::<Fingerprint>();
    let digits = text.to_lowercase().replace([':', ' '], "");
    if whole.is_ok()
        || !(8..40).contains(&digits.len())
        || !digits.chars().all(|c| c.is_ascii_hexdigit())
    {
        return Ok(whole?);
    }
    let mut matches: Vec<_> = known
        .filter(|fingerprint| fingerprint.to_string().starts_with(&digits))
        .collect();
    matches.sort();
    matches.dedup();
    match matches[..] {
        [fingerprint] => Ok(fingerprint),
        _ => Err(Failure::usage(format!(
            "{} certificates have a fingerprint that starts with {digits}; see `certtool status`",
            matches.len()
        ))),
    }
}
