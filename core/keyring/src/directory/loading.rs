//! Loading a directory, and loading it again.

use std::path::Path;

use super::{Assembler, Directory, Vault};
use crate::settings::Source;
use crate::{Certificate, Error, PrivateKey, Secrets};

impl Directory {
    /// Loads the directory and opens its private keys. Services use a [`Keyring`](crate::Keyring).
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::load_with(path, &Secrets::default())
    }

    /// Like [`Self::load`], with passwords that the caller has.
    pub fn load_with(path: impl AsRef<Path>, secrets: &Secrets) -> Result<Self, Error> {
        Self::load_settled(path.as_ref(), Some(secrets))
    }

    /// Loads what is public, and so needs no password. Its private keys refuse every operation,
    /// and its pseudonym key is a random one.
    pub fn load_public(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::load_settled(path.as_ref(), None)
    }

    /// The directory as it is on disk now, or `None` if that is no change.
    #[doc(hidden)]
    pub fn refreshed(&self) -> Result<Option<Self>, Error> {
        self.reloaded(&Source::read(&self.root)?)
    }

    /// The directory as `source` describes it, or `None` if that is no change.
    pub(crate) fn reloaded(&self, source: &Source) -> Result<Option<Self>, Error> {
        if *source == self.source {
            return Ok(None);
        }
        let secrets = self.vault.as_ref().map(Vault::secrets);
        let next = Assembler::new(&self.root, source)
            .opening(secrets, Some(self))
            .assemble()?;
        Ok(Some(Self {
            generation: self.generation + 1,
            ..next
        }))
    }

    /// This state with the revocations of a `source` that cannot be loaded, if it has new ones. A
    /// typing error, or a new key that this process cannot open, must not keep a stolen key trusted.
    pub(crate) fn with_revocations(&self, source: &Source) -> Option<Self> {
        let mut fresh = source.revocations();
        fresh.retain(|revocation| !self.is_revoked(&revocation.fingerprint));
        if fresh.is_empty() {
            return None;
        }
        let is_revoked = |certificate: &Certificate| {
            fresh
                .iter()
                .any(|revocation| revocation.covers(certificate))
        };
        let mut next = self.clone();
        next.generation += 1;
        next.partners
            .values_mut()
            .for_each(|partner| partner.drop_pins(is_revoked));
        for key in next
            .keys
            .iter_mut()
            .chain([&mut next.legacy_keys])
            .flatten()
            .filter(|key| is_revoked(&key.certificate))
        {
            key.private_key = PrivateKey::withheld(
                key.certificate.public_key().clone(),
                "it is revoked, and its successor cannot be loaded",
            );
        }
        next.revoked
            .extend(fresh.iter().map(|revocation| revocation.fingerprint));
        next.names_by_tls
            .retain(|fingerprint, _| !next.revoked.contains(fingerprint));
        next.file.revoked.extend(fresh);
        // So that whatever is on disk next counts as a change.
        next.source.text.clear();
        Some(next)
    }

    /// Tries again if an edit replaced the settings, and removed files they name, in mid-read.
    fn load_settled(path: &Path, secrets: Option<&Secrets>) -> Result<Self, Error> {
        let root = std::path::absolute(path).map_err(Error::io("find", path))?;
        let mut source = Source::read(&root)?;
        loop {
            let error = match Assembler::new(&root, &source)
                .opening(secrets, None)
                .assemble()
            {
                Ok(directory) => return Ok(directory),
                Err(error) => error,
            };
            match Source::read(&root)? {
                latest if latest == source => return Err(error),
                latest => source = latest,
            }
        }
    }
}
