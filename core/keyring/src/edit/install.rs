//! Certificates and keys that come from outside a rollover's own steps.

use toml_edit::Table;

use super::new_key::Slot;
use super::rollover::{check_is_new, out_of_order};
use super::{Editor, NewKey, document};
use crate::{Bundle, Certificate, Error, OwnKey, Refusal, Stage, Unfit, Usage};

impl Editor {
    /// Installs a certificate authority's answer for whichever of our keys it certifies, and
    /// returns where it went. With `roots`, its chain must end at one of them.
    ///
    /// Partners pin certificates, so one that they may hold is never replaced on the spot: an
    /// answer for a primary key is staged as the next certificate, with the same key.
    pub fn install(
        &mut self,
        answer: &Bundle,
        roots: &[Certificate],
    ) -> Result<(Usage, Stage), Error> {
        let directory = self.preview()?;
        // The next key comes first: during a renewal it shares its key with the primary.
        let mut candidates = Usage::ALL.into_iter().flat_map(|usage| {
            directory
                .next_key(usage)
                .into_iter()
                .chain([directory.primary_key(usage)])
                .map(move |key| (usage, key))
        });
        let found = candidates.find_map(|(usage, key)| {
            Some((
                usage,
                key,
                answer
                    .certificate_for(key.certificate().public_key())
                    .ok()?,
            ))
        });
        let Some((usage, key, certificate)) = found else {
            return Err(Refusal::KeyMismatch {
                fingerprint: answer.certificate()?.fingerprint(),
            }
            .into());
        };
        if certificate == key.certificate() {
            return Err(out_of_order(format!(
                "certificate {} is installed already",
                certificate.fingerprint().short()
            )));
        }
        check_is_new(&directory, usage.name(), certificate)?;
        let chain = certificate.verify_chain(answer.certificates(), roots, self.now)?;
        let unshared = directory.partners().next().is_none();
        let waits = |reason: &Unfit| {
            matches!(reason, Unfit::NotYetValid { .. })
                && !(unshared && key.stage() == Stage::Primary)
        };
        if let Some(reason) = Unfit::reasons(certificate, self.now).find(|reason| !waits(reason)) {
            return Err(out_of_order(format!(
                "the certificate cannot be installed: {}",
                reason.fact()
            )));
        }

        let path = self.store_chain(usage.name(), certificate, &chain);
        match key.stage() {
            stage if unshared || stage == Stage::Staged => {
                document::set(self.key_entry(usage.name(), key)?, "certificate", path);
                Ok((usage, stage))
            }
            Stage::Primary if directory.next_key(usage).is_none() => {
                let mut entry: Table = self
                    .key_entry(usage.name(), key)?
                    .iter()
                    .map(|(name, item)| (name, item.clone()))
                    .collect();
                document::set(&mut entry, "stage", Stage::Staged.name());
                document::set(&mut entry, "certificate", path);
                document::list(&mut self.document, &["keys"], usage.name())?.push(entry);
                Ok((usage, Stage::Staged))
            }
            _ => Err(out_of_order(format!(
                "partners may have pinned this key's present certificate; finish the {usage} rollover that is under way, then install again"
            ))),
        }
    }

    /// Adds a key that the partners who use PKCS#1 v1.5 share, and returns its certificate.
    pub fn add_legacy_key(&mut self, key: &NewKey) -> Result<Certificate, Error> {
        let directory = self.preview()?;
        let slot = Slot {
            set: "legacy",
            usage: Usage::Encryption,
            stage: Stage::Extra,
            replaces: None,
        };
        let key = key
            .clone()
            .or_encrypted(directory.primary_key(Usage::Encryption).is_encrypted());
        let certificate = self.add_key(slot, &key)?;
        check_is_new(&directory, slot.set, &certificate)?;
        Ok(certificate)
    }

    /// Adds a decryption key that serves only `partner`, and returns its certificate. Whatever
    /// that partner is allowed then weakens no other.
    pub fn add_legacy_key_for(
        &mut self,
        partner: &str,
        key: &NewKey,
    ) -> Result<Certificate, Error> {
        let id = self.preview()?.partner(partner)?.id().to_owned();
        let certificate = self.add_legacy_key(key)?;
        let entries = document::list(&mut self.document, &["keys"], "legacy")?;
        if let Some(added) = entries.iter_mut().last() {
            document::set(added, "reserved_for", id);
        }
        Ok(certificate)
    }

    /// Moves a legacy key, or a weak imported one, to `keys/retired`.
    pub fn remove_legacy_key(&mut self, fingerprint: crate::Fingerprint) -> Result<(), Error> {
        let directory = self.preview()?;
        let wanted = |(_, key): &(&str, &OwnKey)| {
            key.stage() == Stage::Extra && key.certificate().fingerprint() == fingerprint
        };
        let (set, key) = directory.all_keys().find(wanted).ok_or_else(|| {
            Error::invalid(
                "legacy key",
                &fingerprint.short(),
                "no legacy key has that certificate",
            )
        })?;
        self.remove_key(set, key)
    }
}
