//! `certtool approve`.

use clap::Args;
use jiff::Timestamp;
use serde_json::json;
use tessera_keyring::{Announcement, Fingerprint, PinOptions, Profile, Usage};

use crate::failure::{Failure, Result};
use crate::options::Dir;
use crate::report::Report;
use crate::{describe, terminal};

/// List, pin or reject certificates that partners have announced over the back channel
///
/// An announcement is signed by the partner's current key, which proves little if that key has
/// been stolen. Confirm the fingerprint by phone as for `pin`. The earlier pins stay.
#[derive(Debug, Args)]
#[command(after_help = "Examples:
  certtool approve --dir acme                  # what is waiting
  certtool approve --dir acme --partner bank   # shows each sheet, and asks
  certtool approve --dir acme --partner bank --reject")]
pub(crate) struct Approve {
    #[command(flatten)]
    dir: Dir,
    /// The partner whose announcements to decide on
    #[arg(long, value_name = "NAME")]
    partner: Option<String>,
    /// A fingerprint that the partner read out; repeat it for each certificate
    #[arg(long, value_name = "FP", requires = "partner")]
    fingerprint: Vec<Fingerprint>,
    /// Who confirmed it [default: your login name]
    #[arg(long, value_name = "NAME", requires = "partner")]
    confirmed_by: Option<String>,
    /// Discard the announcements
    #[arg(long, requires = "partner")]
    reject: bool,
}

impl Approve {
    pub(super) fn run(self) -> Result<Report> {
        let directory = self.dir.public()?;
        let mut waiting = directory.announcements(Timestamp::now());
        let Some(name) = &self.partner else {
            return Ok(listing(&waiting));
        };
        let id = directory.partner(name)?.id();
        waiting.retain(|announcement| announcement.partner == *name);
        if waiting.is_empty() {
            return Err(Failure::refused(format!(
                "nothing from `{name}` is waiting for approval"
            )));
        }
        let chosen = self.choose(waiting)?;
        if !self.reject {
            let mut profile = Profile::new(id);
            profile.certificates = chosen
                .iter()
                .map(|announcement| (announcement.usage, announcement.certificate.clone()))
                .collect();
            // A key can vouch for a successor in its own role only.
            for announcement in &chosen {
                let signer = directory.partner(name)?.pins().iter().find(|pin| {
                    pin.usage == Usage::Signing && pin.certificate == announcement.signed_by
                });
                if let Some(role) = signer.and_then(|pin| pin.role) {
                    profile
                        .key_roles
                        .insert(announcement.certificate.fingerprint(), role);
                }
            }
            let options = PinOptions::confirmed_by(
                self.confirmed_by
                    .clone()
                    .unwrap_or_else(tessera_keyring::operator),
            )
            .keep_others();
            self.dir
                .edit(|editor| Ok(editor.pin(name, &profile, &options)?))?;
        }

        let (mut report, verb) = (
            Report::default(),
            if self.reject { "Rejected" } else { "Pinned" },
        );
        for announcement in &chosen {
            directory.dismiss(announcement)?;
            report.done(format_args!(
                "{verb} the next {} certificate of {name}, {}.",
                announcement.usage,
                announcement.certificate.fingerprint().short()
            ));
        }
        if !self.reject {
            report.advise(format_args!(
                "`{name}` learns of this when they announce again."
            ));
        }
        Ok(report)
    }

    fn choose(&self, mut waiting: Vec<Announcement>) -> Result<Vec<Announcement>> {
        let announced: Vec<_> = waiting
            .iter()
            .map(|announcement| announcement.certificate.fingerprint())
            .collect();
        if let Some(stray) = self
            .fingerprint
            .iter()
            .find(|given| !announced.contains(given))
        {
            return Err(Failure::refused(format!(
                "no waiting certificate has the fingerprint {stray}; nothing was changed"
            )));
        }
        if !self.fingerprint.is_empty() {
            waiting.retain(|announcement| {
                self.fingerprint
                    .contains(&announcement.certificate.fingerprint())
            });
        } else if !self.reject && terminal::is_present() {
            listing(&waiting).show();
            terminal::confirm(
                "Did the partner read out every fingerprint above, on a call that you made?",
            )?;
        } else if !self.reject {
            return Err(Failure::usage(
                "approving needs --fingerprint; ask the partner to read it out by phone",
            ));
        }
        Ok(waiting)
    }
}

fn listing(waiting: &[Announcement]) -> Report {
    let mut report = Report::default();
    report.set("waiting", json!([]));
    if waiting.is_empty() {
        report.line("Nothing is waiting for approval.");
    }
    for Announcement {
        partner,
        usage,
        certificate,
        signed_by,
        at,
        ..
    } in waiting
    {
        let mut part = Report::default();
        part.line(format_args!("Announced by {partner}"));
        part.set("partner", partner.as_str());
        part.field("Use", "use", usage);
        part.field("At", "at", at);
        part.field("Signed by", "signed_by", signed_by.fingerprint());
        part.merge(describe::certificate_sheet(certificate));
        report.append("waiting", part);
    }
    report
}
