//! `certtool legacy-key`.

use clap::Args;
use tessera_cli::Result;
use tessera_keyring::{Directory, Stage, Usage};
use tessera_operator::pins::complete;
use tessera_operator::status::missing_keys;

use super::rollover::KeyOptions;

use crate::options::Dir;
use crate::report::Report;

/// Add or remove a decryption key set apart for partners with the allowance cbc or rsa1_5
///
/// Both invite attacks on everything else that a key protects, so neither is tried under a key
/// that a stronger partner uses. To replace one, add the new key, move the partner over, and remove
/// the old.
#[derive(Debug, Args)]
#[command(after_help = "Examples:
  certtool legacy-key --dir acme --partner oldbank
  certtool legacy-key --dir acme --key old.pfx --password-env PFX_PASSWORD
  certtool legacy-key --dir acme --remove 9f86d081884c7d65")]
pub(crate) struct LegacyKey {
    #[command(flatten)]
    dir: Dir,
    /// Reserve the key for this partner. Without it, those that use rsa1_5 share the key
    #[arg(long, value_name = "NAME", conflicts_with = "remove")]
    partner: Option<String>,
    /// Retire this legacy key, or this weak key that `init` imported
    #[arg(long, value_name = "FP", conflicts_with = "key")]
    remove: Option<String>,
    #[command(flatten)]
    key: KeyOptions,
}

impl LegacyKey {
    pub(super) fn run(self) -> Result<Report> {
        let mut report = Report::default();
        if let Some(text) = &self.remove {
            let directory = self.dir.public()?;
            let keys = directory
                .reserved_keys()
                .iter()
                .chain(directory.keys(Usage::Encryption))
                .filter(|key| key.stage() == Stage::Extra);
            let fingerprint = complete(text, keys.map(|key| key.certificate().fingerprint()))?;
            self.dir
                .edit(|editor| Ok(editor.remove_legacy_key(fingerprint)?))?;
            report.done(format_args!(
                "Retired the legacy key {}.",
                fingerprint.short()
            ));
            warn_of_missing_keys(&mut report, &self.dir.public()?);
            return Ok(report);
        }
        let key = self.key.new_key()?;
        let certificate = self.dir.edit(|editor| {
            Ok(match &self.partner {
                Some(partner) => editor.add_legacy_key_for(partner, &key)?,
                None => editor.add_legacy_key(&key)?,
            })
        })?;
        report.done(format_args!(
            "Added the {} legacy key {}.",
            certificate.public_key().kind(),
            certificate.fingerprint().short()
        ));
        report.set("fingerprint", certificate.fingerprint().to_string());
        let directory = self.dir.public()?;
        if let Some(key) = directory.reserved_keys().first() {
            let file = self.dir.path.join(key.certificate_file());
            report.advise(format_args!(
                "Next: send the partner {}, or `certtool export --partner {}`.",
                file.display(),
                self.partner.as_deref().unwrap_or("NAME")
            ));
        }
        warn_of_missing_keys(&mut report, &directory);
        Ok(report)
    }
}

/// A change to one partner can take a shared key away from another, so all are looked at.
pub(super) fn warn_of_missing_keys(report: &mut Report, directory: &Directory) {
    missing_keys(directory).for_each(|problem| report.warn(problem));
}
