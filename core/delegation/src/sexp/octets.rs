//! Strings that need no allocation when they are short, as most in a proof are.

use std::hash::{Hash, Hasher};
use std::{fmt, ops::Deref};

const INLINE: usize = 22;

/// The bytes of a string in an [`Sexp`](crate::Sexp).
#[derive(Clone)]
pub struct Octets(Storage);

#[derive(Clone)]
enum Storage {
    Inline(u8, [u8; INLINE]),
    Heap(Box<[u8]>),
}

impl From<&[u8]> for Octets {
    fn from(bytes: &[u8]) -> Self {
        let mut inline = [0; INLINE];
        match inline.get_mut(..bytes.len()) {
            Some(start) => {
                start.copy_from_slice(bytes);
                Self(Storage::Inline(bytes.len() as u8, inline))
            }
            None => Self(Storage::Heap(bytes.into())),
        }
    }
}

impl Deref for Octets {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match &self.0 {
            Storage::Inline(length, bytes) => bytes.get(..usize::from(*length)).unwrap_or_default(),
            Storage::Heap(bytes) => bytes,
        }
    }
}

impl PartialEq for Octets {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Octets {}

impl Hash for Octets {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (**self).hash(hasher);
    }
}

impl fmt::Debug for Octets {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "\"{}\"", self.escape_ascii())
    }
}
