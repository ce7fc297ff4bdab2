//! `certtool legacy-key`.

use clap::Args;
use tessera_keyring::{Stage, Usage};

use super::rollover::KeyOptions;
use super::unpin::complete;
use crate::failure::Result;
use crate::options::Dir;
use crate::report::Report;

/// Add or remove a decryption key reserved for partners with the allowance rsa1_5
///
/// RSA PKCS#1 v1.5 invites attacks that could reach everything else a key protects, so it gets a
/// key of its own. To replace one, add the new key, move the partners over, and remove the old.
#[derive(Debug, Args)]
#[command(after_help = "Examples:
  certtool legacy-key --dir acme
  certtool legacy-key --dir acme --key old.pfx --password-env PFX_PASSWORD
  certtool legacy-key --dir acme --remove 9f86d081884c7d65")]
pub(crate) struct LegacyKey {
    #[command(flatten)]
    dir: Dir,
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
            return Ok(report);
        }
        let key = self.key.new_key()?;
        let certificate = self.dir.edit(|editor| Ok(editor.add_legacy_key(&key)?))?;
        report.done(format_args!(
            "Added the {} legacy key {}.",
            certificate.public_key().kind(),
            certificate.fingerprint().short()
        ));
        report.set("fingerprint", certificate.fingerprint().to_string());
        if let Some(key) = self.dir.public()?.reserved_keys().first() {
            let file = self.dir.dir.join(key.certificate_file());
            report.advise(format_args!(
                "Next: send the partner {}, or `certtool export --partner NAME`.",
                file.display()
            ));
        }
        Ok(report)
    }
}
