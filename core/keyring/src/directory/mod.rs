//! A trust directory at one moment.

mod assemble;
mod vault;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt;
use std::path::{Path, PathBuf};

pub(crate) use assemble::{Assembler, Pending};
pub(crate) use vault::Vault;
use zeroize::Zeroizing;

use crate::edit::disk;
use crate::settings::{
    AuthoritySettings, BackchannelSettings, DelegationSettings, File, MeteringSettings,
    PolicySettings, QuorumSettings, SessionSettings, Source,
};
use crate::{
    Allowance, Certificate, Contact, Endpoint, Environment, Error, Fingerprint, Format, OwnKey,
    Partner, PrivateKey, Revocation, Secrets, Usage,
};

/// One organisation's identity and partners, as they were when loaded.
pub struct Directory {
    root: PathBuf,
    source: Source,
    generation: u64,
    file: File,
    urls: Urls,
    store_url: String,
    pseudonym_key: Zeroizing<[u8; 32]>,
    /// By [`Usage`]. No set is empty, and each starts with its primary.
    keys: [Vec<OwnKey>; 3],
    legacy_keys: Vec<OwnKey>,
    partners: BTreeMap<String, Partner>,
    names_by_id: HashMap<String, String>,
    /// `None` where two partners share a certificate, which then identifies neither.
    names_by_tls: HashMap<Fingerprint, Option<String>>,
    revoked: HashSet<Fingerprint>,
    /// `None` if the private keys were left unopened.
    vault: Option<Vault>,
}

struct Urls {
    acs: Endpoint,
    sso: Endpoint,
    slo: Endpoint,
    logout: Endpoint,
    metadata: Endpoint,
}

/// Loading.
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

    /// The directory as it is now, or `None` if its settings have not changed.
    pub(crate) fn reloaded(&self) -> Result<Option<Self>, Error> {
        let source = Source::read(&self.root)?;
        if source == self.source {
            return Ok(None);
        }
        let secrets = self.vault.as_ref().map(Vault::secrets);
        let next = Assembler::new(&self.root, &source)
            .opening(secrets, Some(self))
            .assemble()?;
        Ok(Some(Self {
            generation: self.generation + 1,
            ..next
        }))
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

/// Who we are.
impl Directory {
    /// The directory's absolute path.
    pub fn path(&self) -> &Path {
        &self.root
    }

    /// A number that grows each time a [`Keyring`](crate::Keyring) picks up a change.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// Our entity id.
    pub fn id(&self) -> &str {
        &self.file.id
    }

    /// The name to show people; the id if none is set.
    pub fn name(&self) -> &str {
        self.file.name.as_deref().unwrap_or(self.id())
    }

    /// Test or production.
    pub fn environment(&self) -> Environment {
        self.file.environment
    }

    /// The site's base URL.
    pub fn url(&self) -> &Endpoint {
        &self.file.url
    }

    /// Where we receive tokens.
    pub fn acs_url(&self) -> &Endpoint {
        &self.urls.acs
    }

    /// Where we receive sign-on requests.
    pub fn sso_url(&self) -> &Endpoint {
        &self.urls.sso
    }

    /// Where we receive partners' logout messages.
    pub fn slo_url(&self) -> &Endpoint {
        &self.urls.slo
    }

    /// Where our users sign out.
    pub fn logout_url(&self) -> &Endpoint {
        &self.urls.logout
    }

    /// Where our metadata is served.
    pub fn metadata_url(&self) -> &Endpoint {
        &self.urls.metadata
    }

    /// Where partners reach our back channel.
    pub fn backchannel_url(&self) -> Option<&Endpoint> {
        self.file.backchannel_url.as_ref()
    }

    /// The store's URL, with a SQLite path made absolute. It may hold a password.
    pub fn store_url(&self) -> &str {
        &self.store_url
    }

    /// Whom partners should call.
    pub fn contacts(&self) -> &[Contact] {
        &self.file.contacts
    }

    /// The session settings.
    pub fn sessions(&self) -> &SessionSettings {
        &self.file.sessions
    }

    /// The back-channel settings.
    pub fn backchannel(&self) -> &BackchannelSettings {
        &self.file.backchannel
    }

    /// The metering settings.
    pub fn metering(&self) -> &MeteringSettings {
        &self.file.metering
    }

    /// The delegation settings.
    pub fn delegation(&self) -> &DelegationSettings {
        &self.file.delegation
    }

    /// The settings of a threshold authority.
    pub fn authority(&self) -> &AuthoritySettings {
        &self.file.authority
    }

    /// The threshold sign-in policy.
    pub fn policy(&self) -> &PolicySettings {
        &self.file.policy
    }

    /// The quorums of authorities, by name.
    pub fn quorums(&self) -> &BTreeMap<String, QuorumSettings> {
        &self.file.quorums
    }

    /// The files that hold secrets, and so must be private to their owner.
    pub fn secret_files(&self) -> Vec<PathBuf> {
        let pin_file = self
            .file
            .hsm
            .as_ref()
            .and_then(|hsm| hsm.pin_file.as_deref());
        let others = [
            Some(self.file.pseudonym_key.as_path()),
            self.file.key_password_file.as_deref(),
            pin_file,
        ];
        let keys = self.all_keys().filter_map(|(_, key)| key.file());
        let mut files: Vec<_> = keys
            .chain(others.into_iter().flatten())
            .map(|file| self.root.join(file))
            .collect();
        files.dedup();
        files
    }
}

/// Our keys.
impl Directory {
    /// The key behind pseudonyms. It is never rolled over, so they survive every rollover.
    pub fn pseudonym_key(&self) -> &[u8; 32] {
        &self.pseudonym_key
    }

    /// All our keys for `usage`, the primary first.
    pub fn keys(&self, usage: Usage) -> &[OwnKey] {
        &self.keys[usage as usize]
    }

    /// The primary key for `usage`.
    pub fn primary_key(&self, usage: Usage) -> &OwnKey {
        &self.keys(usage)[0]
    }

    /// The key that is to replace the primary, during a rollover.
    pub fn next_key(&self, usage: Usage) -> Option<&OwnKey> {
        self.keys(usage).iter().find(|key| key.is_next())
    }

    /// The key to use with `partner`: the next one once they have been switched, else the primary.
    pub fn key_for(&self, usage: Usage, partner: &Partner) -> &OwnKey {
        self.next_key(usage)
            .filter(|key| key.is_switched(partner))
            .unwrap_or_else(|| self.primary_key(usage))
    }

    /// The key for a TLS server, which must choose before it knows who is calling: the next one
    /// only once every partner has been switched.
    pub fn tls_server_key(&self) -> &OwnKey {
        let all_switched = |key: &&OwnKey| {
            let mut partners = self.partners_relying_on(Usage::Tls).peekable();
            partners.peek().is_some() && partners.all(|partner| key.is_switched(partner))
        };
        self.next_key(Usage::Tls)
            .filter(all_switched)
            .unwrap_or_else(|| self.primary_key(Usage::Tls))
    }

    /// The keys reserved for PKCS#1 v1.5, newest first.
    pub fn reserved_keys(&self) -> &[OwnKey] {
        &self.legacy_keys
    }

    /// The keys for `usage` whose files are still in `keys/retired`, with their certificates, the
    /// latest first. Services never use them; a test of a partner does.
    pub fn retired_keys(&self, usage: Usage) -> Vec<(Certificate, PrivateKey)> {
        let files = std::fs::read_dir(self.root.join(disk::RETIRED))
            .into_iter()
            .flatten()
            .flatten();
        let certificates = files.filter(|file| {
            file.file_name()
                .to_str()
                .is_some_and(|name| name.starts_with(usage.name()) && name.ends_with(".crt"))
        });
        let open = |path: PathBuf| {
            let certificate = Certificate::read(&path).ok()?;
            let key = self
                .vault
                .as_ref()?
                .open_file(&path.with_extension("key"), &certificate)
                .ok()?;
            self.keys(usage)
                .iter()
                .all(|own| own.certificate().public_key() != key.public_key())
                .then_some((certificate, key))
        };
        let mut keys: Vec<_> = certificates.filter_map(|file| open(file.path())).collect();
        keys.sort_by_key(|(certificate, _)| std::cmp::Reverse(certificate.not_before()));
        keys
    }

    /// The keys that may open XML Encryption's `rsa-1_5`, before the sender is known: the legacy
    /// key and imported ones, and only if some partner has the allowance. That padding invites
    /// Bleichenbacher's attack, so the keys we make for OAEP are never exposed to it.
    pub fn rsa1_5_keys(&self) -> impl Iterator<Item = &OwnKey> {
        let allowed = self
            .partners()
            .any(|partner| partner.allows(Allowance::Rsa1_5));
        self.legacy_keys
            .iter()
            .chain(self.imported_keys())
            .filter(move |_| allowed)
    }

    /// The keys that may open `partner`'s legacy PKCS#1 v1.5 blocks. They serve nothing else: the
    /// legacy key, and an imported key if no other kind of partner could be using it.
    pub fn legacy_keys(&self, partner: &Partner) -> impl Iterator<Item = &OwnKey> + use<'_> {
        let sends_blocks = |partner: &Partner| {
            partner.format() == Format::Legacy && partner.allows(Allowance::Rsa1_5)
        };
        let strong_enough = |key: &OwnKey, partner: &Partner| {
            key.certificate()
                .public_key()
                .needs()
                .is_none_or(|weakness| partner.allows(weakness))
        };
        let reserved = |key: &&OwnKey| {
            self.partners()
                .filter(|other| strong_enough(key, other))
                .all(sends_blocks)
        };
        let keys = self
            .legacy_keys
            .iter()
            .chain(self.imported_keys().filter(reserved));
        keys.filter(|key| sends_blocks(partner) && strong_enough(key, partner))
            .collect::<Vec<_>>()
            .into_iter()
    }

    /// Every key, with the name of its set.
    pub(crate) fn all_keys(&self) -> impl Iterator<Item = (&'static str, &OwnKey)> {
        let ordinary = Usage::ALL
            .into_iter()
            .flat_map(|usage| self.keys(usage).iter().map(move |key| (usage.name(), key)));
        ordinary.chain(self.legacy_keys.iter().map(|key| ("legacy", key)))
    }

    fn imported_keys(&self) -> impl Iterator<Item = &OwnKey> {
        self.keys(Usage::Encryption)
            .iter()
            .filter(|key| key.is_imported())
    }
}

/// Our partners.
impl Directory {
    /// Every partner, by name.
    pub fn partners(&self) -> impl Iterator<Item = &Partner> + Clone {
        self.partners.values()
    }

    /// The partner we call `name`.
    pub fn partner(&self, name: &str) -> Result<&Partner, Error> {
        self.partners
            .get(name)
            .ok_or_else(|| Error::UnknownPartner {
                name: name.chars().take(200).collect(),
                known: self.partners.keys().cloned().collect(),
            })
    }

    /// The partner with this entity id.
    pub fn partner_by_id(&self, id: &str) -> Option<&Partner> {
        self.partners.get(self.names_by_id.get(id)?)
    }

    /// The one partner for which exactly this certificate is pinned for TLS.
    pub fn partner_by_tls_certificate(&self, der: &[u8]) -> Option<&Partner> {
        self.partners
            .get(self.names_by_tls.get(&Fingerprint::of(der))?.as_ref()?)
    }

    /// The partners that a change of our `usage` key concerns.
    ///
    /// Any partner may check our signatures. One with no signing pin cannot send us a token, and
    /// one with no TLS pin cannot use the back channel.
    pub fn partners_relying_on(&self, usage: Usage) -> impl Iterator<Item = &Partner> {
        self.partners().filter(move |partner| match usage {
            Usage::Signing => true,
            Usage::Encryption => partner.certificates(Usage::Signing).next().is_some(),
            Usage::Tls => partner.certificates(Usage::Tls).next().is_some(),
        })
    }

    /// Whether the certificate, ours or a partner's, has been revoked.
    pub fn is_revoked(&self, fingerprint: &Fingerprint) -> bool {
        self.revoked.contains(fingerprint)
    }

    /// Every revocation, oldest first.
    pub fn revocations(&self) -> &[Revocation] {
        &self.file.revoked
    }

    /// The revocation of this certificate, or of another with the same key.
    pub fn revocation_of(&self, certificate: &Certificate) -> Option<&Revocation> {
        self.revocations()
            .iter()
            .find(|revocation| revocation.covers(certificate))
    }
}

impl fmt::Debug for Directory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Directory")
            .field("path", &self.root)
            .field("id", &self.id())
            .field("generation", &self.generation)
            .finish_non_exhaustive()
    }
}
