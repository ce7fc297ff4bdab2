//! The dealer's ceremony for a threshold RSA key, and an authority's taking of its share.

use std::collections::BTreeMap;
use std::path::Path;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tessera_keyring::{CertificateRequest, CertificateTemplate, Directory, Editor, Endpoint};
use tessera_threshold::{
    Dealer, Quorum, Search, Share, SubPolicy, Version, sign_locally, transcript,
};
use zeroize::Zeroizing;

use crate::sealed::Sealed;
use crate::{Error, Holding, files, membership};

/// All that leaves a dealer's ceremony. None of it is secret.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Dealt {
    /// The quorum, with a self-signed certificate.
    pub quorum: Quorum,
    /// A request with which to get a certificate from a CA instead.
    pub request: CertificateRequest,
    /// One share for each authority.
    pub shares: Vec<SealedShare>,
}

impl Dealt {
    /// Makes a key for `threshold` of the authorities at `addresses`, which `directory` must have
    /// pinned as partners under the same names.
    #[allow(clippy::too_many_arguments)]
    pub fn new(
        directory: &Directory,
        name: &str,
        threshold: usize,
        addresses: &BTreeMap<String, Endpoint>,
        dealer: Dealer,
        template: &CertificateTemplate,
        now: Timestamp,
        progress: impl FnMut(Search),
    ) -> Result<Self, Error> {
        // The search may take minutes, so whatever can fail is tried first.
        Quorum::check(name, addresses)?;
        let sub_policy = SubPolicy::new(threshold, addresses.keys())?;
        let mut readers = BTreeMap::new();
        for authority in addresses.keys() {
            let key = directory
                .partner(authority)?
                .encryption_certificate(now)?
                .public_key()
                .fingerprint();
            if let Some(other) = readers.insert(key, authority) {
                return Err(Error::Setup(format!(
                    "{other} and {authority} have the same encryption key, so one party would get two shares"
                )));
            }
        }

        let shares = dealer.deal(&sub_policy, progress)?;
        shares.iter().try_for_each(Share::check)?;
        let key = shares
            .first()
            .map(Share::key)
            .ok_or_else(|| Error::setup("the dealer made no share"))?;
        // The whole key is gone by now. Signing with the first shares and the last shows that they work.
        let sign = |some: Option<&[Share]>, bytes: &[u8]| {
            Ok::<_, Error>(sign_locally(some.unwrap_or_default(), bytes)?)
        };
        let certificate = template.self_signed_with(key.public_key(), |bytes| {
            sign(shares.chunks(threshold).next(), bytes)
        })?;
        let request = template.request_with(key.public_key(), |bytes| {
            sign(shares.rchunks(threshold).next(), bytes)
        })?;

        let quorum = Quorum::new(name, threshold, addresses.clone(), certificate)?;
        let seal = |share: &Share| {
            let secret = Zeroizing::new(files::to_text(&share.store())?);
            let authority = share.authority().to_owned();
            let share = Sealed::new(
                secret.as_bytes(),
                &context(&quorum, &authority),
                directory.partner(&authority)?,
                now,
            )?;
            Ok(SealedShare {
                version: Version,
                authority,
                quorum: quorum.clone(),
                share,
            })
        };
        Ok(Self {
            shares: shares.iter().map(seal).collect::<Result<_, Error>>()?,
            quorum,
            request,
        })
    }
}

/// A share on its way from the dealer, encrypted to its authority.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SealedShare {
    version: Version,
    authority: String,
    quorum: Quorum,
    share: Sealed,
}

impl SealedShare {
    /// Reads the file.
    pub fn read(bytes: &[u8]) -> Result<Self, Error> {
        files::from_text("a share file", bytes)
    }

    /// The file's text.
    pub fn write(&self) -> Result<String, Error> {
        files::to_text(self)
    }

    /// Whom it is for.
    pub fn authority(&self) -> &str {
        &self.authority
    }

    /// The quorum. Confirm the fingerprint of its key with the dealer before importing.
    pub fn quorum(&self) -> &Quorum {
        &self.quorum
    }

    /// Decrypts and checks the share, and makes the directory at `path` one of the quorum's
    /// authorities. It never replaces a share of another key.
    pub fn import(&self, path: &Path, now: Timestamp) -> Result<(), Error> {
        let mut editor = Editor::open(path, now)?;
        let directory = Directory::load(path)?;
        let (name, key) = (self.quorum.name(), self.quorum.key());
        let opened = self
            .share
            .open(&context(&self.quorum, &self.authority), &directory);
        let opened = opened.map_err(|error| {
            Error::Setup(format!(
                "cannot open the share of {:?}: {error}",
                self.authority
            ))
        })?;
        let share = Share::load(
            key,
            &tessera_threshold::read_secret(&opened).map_err(Error::setup)?,
        )?;
        share.check()?;
        if Holding::finished(&directory, name)?.is_some_and(|held| held.key != *key) {
            return Err(Error::Setup(format!(
                "quorum `{name}` has another key already; deal the new one under another name"
            )));
        }
        membership::take_name(&mut editor, &directory, share.authority())?;
        self.quorum.pin(&mut editor)?;
        let certificate = Some(self.quorum.certificate().clone());
        Holding {
            name: name.to_owned(),
            key: key.clone(),
            certificate,
            shares: vec![share],
        }
        .save(&directory)?;
        Ok(editor.commit()?)
    }
}

fn context(quorum: &Quorum, authority: &str) -> Vec<u8> {
    transcript(
        "dealt share",
        &[quorum.key().fingerprint().as_bytes(), authority.as_bytes()],
    )
}
