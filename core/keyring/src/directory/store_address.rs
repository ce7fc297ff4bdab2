//! Where a directory's store is, and what the store needs to know of that directory.

use std::fmt;
use std::ops::Deref;
use std::path::{Path, PathBuf};

use aws_lc_rs::hmac;
use zeroize::Zeroizing;

use super::assemble::parse_pseudonym_key;
use crate::{Error, load};

const SEALING_LABEL: &[u8] = b"tessera store sealing 1";

/// A store's URL, which reads as a `str`. A store that is opened with it knows its trust directory.
#[derive(Clone)]
pub struct StoreUrl {
    pub(super) text: String,
    pub(super) directory: PathBuf,
    pub(super) pseudonym_key: PathBuf,
}

/// What a store can be opened with: a [`StoreUrl`], or any text.
pub trait StoreAddress {
    /// The URL.
    fn url(&self) -> &str;

    /// The same with its trust directory, if that is known.
    fn with_directory(&self) -> Option<&StoreUrl> {
        None
    }
}

#[doc(hidden)]
impl StoreUrl {
    /// The trust directory's absolute path.
    pub fn directory(&self) -> &Path {
        &self.directory
    }

    /// The key that seals customers' values in the store.
    ///
    /// It derives from the pseudonym key, which every node has and no rollover changes.
    pub fn sealing_key(&self) -> Result<Zeroizing<Vec<u8>>, Error> {
        let file = &self.pseudonym_key;
        let key = parse_pseudonym_key(&load::read_file(file)?, file)?;
        let derived = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &*key), SEALING_LABEL);
        Ok(Zeroizing::new(derived.as_ref().to_vec()))
    }
}

impl StoreAddress for StoreUrl {
    fn url(&self) -> &str {
        self
    }

    fn with_directory(&self) -> Option<&StoreUrl> {
        Some(self)
    }
}

impl<T: AsRef<str> + ?Sized> StoreAddress for T {
    fn url(&self) -> &str {
        self.as_ref()
    }
}

impl Deref for StoreUrl {
    type Target = str;

    fn deref(&self) -> &str {
        &self.text
    }
}

impl PartialEq<str> for StoreUrl {
    fn eq(&self, other: &str) -> bool {
        self.text == other
    }
}

impl PartialEq<String> for &StoreUrl {
    fn eq(&self, other: &String) -> bool {
        self.text == *other
    }
}

impl fmt::Display for StoreUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self)
    }
}

/// Leaves out the URL, which may hold a password.
impl fmt::Debug for StoreUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StoreUrl")
            .field("directory", &self.directory)
            .finish_non_exhaustive()
    }
}
