//! `certtool approve`.

use clap::Args;
use jiff::Timestamp;
use serde_json::json;
use tessera_cli::{Failure, Result, terminal};
use tessera_keyring::{Announcement, Fingerprint};
use tessera_operator::pins;

use crate::describe;
use crate::options::Dir;
use crate::report::Report;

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
        directory.partner(name)?;
        waiting.retain(|announcement| announcement.partner == *name);
        if waiting.is_empty() {
            return Err(Failure::refused(format!(
                "nothing from `{name}` is waiting for approval"
            )));
        }
        let chosen = self.choose(waiting)?;
        if !self.reject {
            let by = self.confirmed_by.unwrap_or_else(tessera_keyring::operator);
            self.dir
                .edit(|editor| pins::approve(editor, name, &chosen, &by))?;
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
