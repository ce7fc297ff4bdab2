//! Throw-away trust directories for tests. Everything here panics on failure.

#![allow(
    clippy::expect_used,
    reason = "a fixture that cannot be made should fail its test"
)]

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock};

use jiff::Timestamp;
use pkcs8::EncodePrivateKey;
use tempfile::TempDir;

use crate::{
    Certificate, CertificateTemplate, Directory, Editor, Error, Init, KeySpec, Keyring, NewKey,
    PinOptions, PrivateKey, Profile, Role, Usage,
};

/// A trust directory that is removed when dropped.
///
/// It has RSA-2048 signing and decryption keys and a P-256 TLS key, with certificates valid from
/// 2000 to 2100. Sites of one name share their keys within a process.
#[derive(Debug)]
pub struct TestSite {
    name: String,
    keyring: Keyring,
    folder: TempDir,
}

impl TestSite {
    /// A site whose id and URL are `https://NAME.example`.
    pub fn new(name: &str) -> Self {
        Self::at(name, &format!("https://{name}.example"))
    }

    /// A site with the id `https://NAME.example`, served at `url`.
    pub fn at(name: &str, url: &str) -> Self {
        Self::with(name, url, |init| init)
    }

    /// Like [`Self::at`], with changes to how it is made.
    pub fn with(name: &str, url: &str, adjust: impl FnOnce(Init) -> Init) -> Self {
        let folder = tempfile::tempdir().expect("a temporary folder");
        let mut init =
            Init::new(&format!("https://{name}.example"), url).expect("a valid name and URL");
        for usage in Usage::ALL {
            init = init.key(usage, new_key(name, usage));
        }
        adjust(init)
            .create(folder.path(), Timestamp::now())
            .expect("a new directory");
        Self {
            name: name.to_owned(),
            keyring: Keyring::open(folder.path()).expect("a sound directory"),
            folder,
        }
    }

    /// The directory's path.
    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// A live handle on the directory.
    pub fn keyring(&self) -> Keyring {
        self.keyring.clone()
    }

    /// The directory as it is now.
    pub fn directory(&self) -> Arc<Directory> {
        self.keyring.current()
    }

    /// Pins `other` under its own name. It may sign users in, unless it is only a provider.
    pub fn pin(&self, other: &Self) {
        let issuer = other.directory().role() != Some(Role::Provider);
        self.pin_profile(
            &other.name,
            &other.directory().profile(),
            PinOptions::confirmed_by("test").issuer(issuer),
        );
    }

    /// Pins any profile.
    pub fn pin_profile(
        &self,
        name: &str,
        profile: &Profile,
        options: impl std::borrow::Borrow<PinOptions>,
    ) {
        self.edit(|editor| editor.pin(name, profile, options.borrow()));
    }

    /// Changes one setting; see [`Editor::set`].
    pub fn set(&self, path: &str, value: &str) {
        self.edit(|editor| editor.set(path, value));
    }

    /// Makes a change, commits it and reloads the keyring.
    pub fn edit<T>(&self, change: impl FnOnce(&mut Editor) -> Result<T, Error>) -> T {
        self.try_edit(Timestamp::now(), change)
            .expect("a change that is allowed")
    }

    /// Like [`Self::edit`], at a chosen time, for a change that may be refused.
    pub fn try_edit<T>(
        &self,
        now: Timestamp,
        change: impl FnOnce(&mut Editor) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut editor = Editor::open(self.path(), now)?;
        let value = change(&mut editor)?;
        editor.commit()?;
        self.keyring.reload()?;
        Ok(value)
    }
}

/// A key such as a [`TestSite`] called `label` has, to stage in a rollover.
pub fn new_key(label: &str, usage: Usage) -> NewKey {
    let key = key(
        &format!("{label} {usage}"),
        if usage == Usage::Tls {
            KeySpec::P256
        } else {
            KeySpec::Rsa2048
        },
    );
    let mut template = template(&format!("{label}.example {usage}")).usage(usage);
    if usage == Usage::Tls {
        template = template
            .alt_name("localhost")
            .and_then(|template| template.alt_name("127.0.0.1"))
            .expect("valid names");
    }
    let certificate = template.self_signed(&key).expect("a certificate");
    NewKey::generated().ready_made(key, vec![certificate])
}

/// A key that is made once per process for each label and kind.
pub fn key(label: &str, spec: KeySpec) -> PrivateKey {
    cached(format!("{spec} {label}"), || {
        PrivateKey::generate(spec).expect("a new key")
    })
}

/// A 1024-bit RSA key that is made once per process for each label.
pub fn rsa1024(label: &str) -> PrivateKey {
    cached(format!("rsa1024 {label}"), || {
        let key = rsa::PrivateKey::new(&mut getrandom::SysRng, 1024).expect("a new key");
        PrivateKey::from_pkcs8(key.to_pkcs8_der().expect("PKCS#8").as_bytes()).expect("a sound key")
    })
}

/// A new self-signed certificate, valid from 2000 to 2100.
pub fn certificate(subject: &str, key: &PrivateKey) -> Certificate {
    template(subject).self_signed(key).expect("a certificate")
}

fn template(subject: &str) -> CertificateTemplate {
    let time = |text: &str| text.parse().expect("a time");
    CertificateTemplate::new(subject)
        .expect("a valid subject")
        .validity(time("2000-01-01T00:00:00Z"), time("2100-01-01T00:00:00Z"))
}

fn cached(label: String, make: impl FnOnce() -> PrivateKey) -> PrivateKey {
    static KEYS: Mutex<BTreeMap<String, Arc<OnceLock<PrivateKey>>>> = Mutex::new(BTreeMap::new());
    let slot = KEYS
        .lock()
        .expect("no panic under this lock")
        .entry(label)
        .or_default()
        .clone();
    slot.get_or_init(make).clone()
}
