//! `certtool rollover announce`.

use backchannel::Client;
use jiff::Timestamp;
use serde_json::json;
use tessera_cli::{Failure, Result, terminal};
use tessera_keyring::{Announced, Keyring};

use super::Partners;
use crate::report::Report;

/// One partner that cannot be reached does not stop the others, but makes the exit status 1.
pub(super) fn run(partners: &Partners) -> Result<Report> {
    let keyring = terminal::with_secrets(|secrets| {
        Ok(Keyring::open_with(&partners.keys.dir.path, secrets)?)
    })?;
    let (directory, client) = (keyring.current(), Client::new(keyring));
    let mut report = Report::default();
    let mut installed = Vec::new();
    for (usage, name) in partners.pairs(&directory)? {
        let partner = directory.partner(&name)?;
        let state = if partner.runs_tessera() && partner.backchannel_url().is_some() {
            client
                .announce(
                    &name,
                    &directory.announcement(usage, partner, Timestamp::now())?,
                )
                .map_err(|error| error.to_string())
        } else {
            Err(
                "it is not a Tessera site with a `backchannel_url`; send it `certtool export`"
                    .to_owned(),
            )
        };
        let (state, detail) = match state {
            Ok(Announced::Pinned) => ("pinned", "installed".to_owned()),
            Ok(state) => (
                state.name(),
                "waiting for their operator's `certtool approve`".to_owned(),
            ),
            Err(cause) => ("failed", format!("NOT ANNOUNCED: {cause}")),
        };
        report.line(format_args!("{name}, {usage}: {detail}"));
        report.push(
            "announcements",
            json!({"partner": name, "use": usage, "state": state, "detail": detail}),
        );
        match state {
            "pinned" => installed.push((usage, name)),
            "failed" => report.fail(),
            _ => {}
        }
    }
    if installed.is_empty() {
        report.advise("Next: confirm the fingerprints by phone (`certtool sheet`), and announce again once they have approved.");
        return Ok(report);
    }
    let announced = |usage| {
        directory
            .next_key(usage)
            .map(|key| key.certificate().fingerprint())
    };
    partners.keys.dir.edit(|editor| {
        for (usage, name) in &installed {
            if editor
                .preview()?
                .next_key(*usage)
                .map(|key| key.certificate().fingerprint())
                != announced(*usage)
            {
                return Err(Failure::refused(format!(
                    "the next {usage} key changed meanwhile; announce again"
                )));
            }
            editor.confirm(*usage, name, "their server, over the back channel")?;
        }
        Ok(())
    })?;
    report.advise("Next: `certtool rollover switch` for the partners that have installed it.");
    Ok(report)
}
