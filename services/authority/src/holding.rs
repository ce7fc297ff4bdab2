//! An authority's shares of one key, in `shares/NAME.json`.

use serde::{Deserialize, Serialize};
use tessera_keyring::{Certificate, Directory, Fingerprint, PublicKey};
use tessera_threshold::{Bytes, GroupKey, Quorum, Share, StoredShare, SubPolicy, Version};

use crate::{Error, files};

pub(crate) const FOLDER: &str = "shares";

/// What an authority holds for one quorum.
#[derive(Clone, Debug)]
pub struct Holding {
    pub(crate) name: String,
    pub(crate) key: GroupKey,
    /// Absent until key generation has finished. Until then the key signs nothing else.
    pub(crate) certificate: Option<Certificate>,
    pub(crate) shares: Vec<Share>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    version: Version,
    threshold: usize,
    authorities: Vec<String>,
    public_key: Bytes,
    certificate: Option<Bytes>,
    shares: Vec<StoredShare>,
}

impl Holding {
    /// The holding for `[quorums.NAME]`, if there is one whose key generation has finished.
    pub fn finished(directory: &Directory, name: &str) -> Result<Option<Self>, Error> {
        Ok(Self::load(directory, name)?.filter(|holding| holding.certificate.is_some()))
    }

    /// The key.
    pub fn key(&self) -> &GroupKey {
        &self.key
    }

    /// One share, or an old and a new one while a refresh is unfinished.
    pub fn shares(&self) -> &[Share] {
        &self.shares
    }

    /// The public description, for providers and banks to enlist.
    pub fn quorum(&self, directory: &Directory) -> Result<Quorum, Error> {
        let settings = Quorum::settings(directory, &self.name)?;
        let certificate = self
            .certificate
            .clone()
            .ok_or_else(|| Error::setup("key generation has not finished"))?;
        let quorum = Quorum::new(
            &self.name,
            settings.threshold(),
            settings.authorities().clone(),
            certificate,
        )?;
        if *quorum.key() != self.key {
            let (name, held) = (&self.name, self.key.sub_policy());
            return Err(Error::Setup(format!(
                "[quorums.{name}] says {}, but its key is for {held}",
                quorum.key().sub_policy()
            )));
        }
        Ok(quorum)
    }

    /// The holding with which to sign for the key with this fingerprint. Removing a quorum from
    /// `tessera.toml`, or revoking its certificate, ends that.
    pub(crate) fn serving(
        directory: &Directory,
        fingerprint: Fingerprint,
    ) -> Result<Option<Self>, Error> {
        let mut unreadable = None;
        for name in directory.quorums().keys() {
            match Self::finished(directory, name) {
                Ok(Some(holding)) if holding.key.fingerprint() == fingerprint => {
                    let revoked = holding
                        .certificate
                        .as_ref()
                        .is_some_and(|it| directory.is_revoked(&it.fingerprint()));
                    return Ok((!revoked).then_some(holding));
                }
                Ok(_) => {}
                // One damaged file must not stop the other quorums.
                Err(error) => unreadable = Some(error),
            }
        }
        unreadable.map_or(Ok(None), Err)
    }

    pub(crate) fn load(directory: &Directory, name: &str) -> Result<Option<Self>, Error> {
        let path = directory.path().join(FOLDER).join(file_name(name)?);
        let read = |stored: Stored| -> Result<Self, Error> {
            let sub_policy = SubPolicy::new(stored.threshold, stored.authorities)?;
            let key = GroupKey::new(sub_policy, PublicKey::from_spki(&stored.public_key)?)?;
            let shares = stored
                .shares
                .iter()
                .map(|share| Share::load(&key, share))
                .collect::<Result<_, _>>()?;
            let certificate = stored
                .certificate
                .map(|der| Certificate::from_der(&der))
                .transpose()?;
            Ok(Self {
                name: name.to_owned(),
                key,
                certificate,
                shares,
            })
        };
        files::load(&path)?
            .map(read)
            .transpose()
            .map_err(|error| Error::file(&path, error))
    }

    pub(crate) fn save(&self, directory: &Directory) -> Result<(), Error> {
        let stored = Stored {
            version: Version,
            threshold: self.key.sub_policy().threshold(),
            authorities: self.key.sub_policy().authorities().to_vec(),
            public_key: Bytes::new(self.key.public_key().spki()),
            certificate: self
                .certificate
                .as_ref()
                .map(|certificate| Bytes::new(certificate.der())),
            shares: self.shares.iter().map(Share::store).collect(),
        };
        files::keep(directory, FOLDER, &file_name(&self.name)?, &stored)
    }
}

fn file_name(quorum: &str) -> Result<String, Error> {
    Quorum::check(quorum, &Default::default())?;
    Ok(format!("{quorum}.json"))
}
