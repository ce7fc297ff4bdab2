//! The user file: names, Argon2id hashes (RFC 9106) and attributes.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher as _, PasswordVerifier as _};
use jiff::Timestamp;
use serde::Deserialize;
use tessera_keyring::{Keyring, Readers};
use tessera_store::Store;
use tessera_token::Attributes;
use toml::Spanned;
use toml_edit::{Array, DocumentMut, InlineTable, Item, Table, value};

use super::{Known, MAX_PASSWORD, fold, is_name};
use crate::config::{Accounts, LOGIN, Source};
use crate::{Config, Error};

/// Edits the users of the gateway's login form. A running gateway sees each change at once.
#[derive(Debug)]
pub struct Users {
    keyring: Keyring,
    file: Option<PathBuf>,
}

/// The entries, by folded name.
pub(crate) struct UserFile(BTreeMap<String, (Known, PasswordHash)>);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Contents {
    /// [`Source::parse`] has checked it.
    #[serde(rename = "version")]
    _version: Option<u32>,
    #[serde(default)]
    users: BTreeMap<Spanned<String>, Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    password: Spanned<String>,
    #[serde(default)]
    attributes: BTreeMap<String, Values>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "write text, or a list of texts")]
enum Values {
    One(String),
    Many(Vec<String>),
}

impl Users {
    /// The users of a configuration.
    pub fn of(config: &Config) -> Self {
        let file = match config.login.as_ref().map(|login| &login.accounts) {
            Some(Accounts::File(path)) => Some(path.clone()),
            _ => None,
        };
        Self {
            keyring: config.keyring.clone(),
            file,
        }
    }

    /// Adds a user, or changes one's password and ends their sessions. Each attribute given
    /// replaces that of the same name; the others stay.
    pub fn set(
        &self,
        name: &str,
        password: &str,
        attributes: &BTreeMap<String, Vec<String>>,
    ) -> Result<(), Error> {
        if !is_name(name) {
            return Err(Error::User(
                "a name has 1 to 256 bytes, no control characters, and no space at either end"
                    .into(),
            ));
        }
        if password.is_empty() || password.len() > MAX_PASSWORD {
            return Err(Error::User(format!(
                "a password has 1 to {MAX_PASSWORD} bytes"
            )));
        }
        let hash = Argon2::default().hash_password(password.as_bytes());
        let hash = hash
            .map_err(|error| Error::User(error.to_string()))?
            .to_string();
        let existing = self.edit(name, |users, existing| {
            let entry = users
                .entry(existing.unwrap_or(name))
                .or_insert(Item::Table(Table::new()));
            entry["password"] = value(hash);
            for (attribute, values) in attributes {
                let all = entry["attributes"].or_insert(value(InlineTable::new()));
                all[attribute] = value(Array::from_iter(values));
            }
            Ok(())
        })?;
        existing.map_or(Ok(()), |name| self.sign_out(&name).map(drop))
    }

    /// Removes a user and ends their sessions.
    pub fn remove(&self, name: &str) -> Result<(), Error> {
        let existing = self.edit(name, |users, existing| {
            let removed = existing.and_then(|name| users.remove(name));
            removed
                .map(drop)
                .ok_or_else(|| Error::User(format!("there is no user {name:?}")))
        })?;
        self.sign_out(existing.as_deref().unwrap_or(name)).map(drop)
    }

    /// Ends a user's sessions on every node, and counts them. This serves LDAP users too; spell
    /// their names as the directory does.
    pub fn sign_out(&self, name: &str) -> Result<u64, Error> {
        let file = self.file.as_deref().and_then(|it| UserFile::read(it).ok());
        let listed = file.and_then(|mut file| file.0.remove(&fold(name)));
        let name = listed
            .as_ref()
            .map_or(name, |(known, _)| known.name.as_str());
        let (store, now) = (
            Store::open(self.keyring.current().store_url())?,
            Timestamp::now(),
        );
        Ok(store.end_sessions(LOGIN, name, None, now, now)?)
    }

    /// Gives the user's name as the file spelt it before, if it had one.
    fn edit(
        &self,
        name: &str,
        change: impl FnOnce(&mut Table, Option<&str>) -> Result<(), Error>,
    ) -> Result<Option<String>, Error> {
        let no_file =
            "the configuration has no user file; add users = \"users.toml\" under [login]";
        let path = self
            .file
            .as_ref()
            .ok_or_else(|| Error::User(no_file.into()))?;
        let fault = |problem: String| Error::File {
            path: path.clone(),
            line: None,
            problem,
        };
        let lock = File::create(path.with_added_extension("lock"))
            .and_then(|file| file.lock().map(|()| file));
        let _lock = lock.map_err(|error| fault(format!("cannot lock it: {error}")))?;

        let (mut text, mut existing) = ("version = 1\n".to_owned(), None);
        if path.exists() {
            let source = Source::read(path)?;
            existing = UserFile::parse(&source)?
                .0
                .remove(&fold(name))
                .map(|(known, _)| known.name);
            text = source.text().to_owned();
        }
        let mut document: DocumentMut = text.parse().map_err(|error| fault(format!("{error}")))?;
        let users = document.entry("users").or_insert(Item::Table(Table::new()));
        let mut table = std::mem::take(users).into_table().unwrap_or_default();
        table.set_implicit(true);
        change(&mut table, existing.as_deref())?;
        *users = Item::Table(table);
        tessera_keyring::write_file(path, document.to_string().as_bytes(), Readers::Owner)
            .map_err(|error| fault(error.to_string()))?;
        Ok(existing)
    }
}

impl UserFile {
    pub(crate) fn read(path: &Path) -> Result<Self, Error> {
        Self::parse(&Source::read(path)?)
    }

    fn parse(source: &Source) -> Result<Self, Error> {
        let contents: Contents = source.parse()?;
        let mut users = BTreeMap::new();
        for (name, entry) in contents.users {
            let hash = PasswordHash::new(entry.password.get_ref()).ok();
            let hash =
                hash.filter(|hash| hash.algorithm.as_str() == "argon2id" && hash.hash.is_some());
            let hash = hash.ok_or_else(|| {
                source.at(&entry.password, "this is not an Argon2id hash; remove the user's lines, then run `tessera gateway user set`")
            })?;
            let listed = |(name, values)| match values {
                Values::One(value) => (name, vec![value]),
                Values::Many(values) => (name, values),
            };
            let attributes: Attributes = entry.attributes.into_iter().map(listed).collect();
            let known = Known {
                name: name.get_ref().clone(),
                attributes,
            };
            if users.insert(fold(name.get_ref()), (known, hash)).is_some() {
                return Err(source.at(
                    &name,
                    "another user's name differs from this only in case; rename one",
                ));
            }
        }
        Ok(Self(users))
    }

    /// An unknown name costs as much time as a known one.
    pub(super) fn check(mut self, name: &str, password: &str) -> Option<Known> {
        let found = self.0.remove(&fold(name));
        let (_, hash) = found.as_ref().or(self.0.values().next())?;
        let matches = Argon2::default()
            .verify_password(password.as_bytes(), hash)
            .is_ok();
        found.filter(|_| matches).map(|(known, _)| known)
    }
}
