//! Getting a content key to the holder of a private key.
//!
//! The content key comes out of wrapping and does not go in, because under key agreement or
//! encapsulation the sender cannot choose it. Callers therefore assume nothing of RSA.

use zeroize::Zeroizing;

use crate::random::random_key;
use crate::{Error, KeyTransport, PrivateKey, PublicKey};

type ContentKey = Zeroizing<Vec<u8>>;

impl KeyTransport {
    /// A fresh key of `len` bytes, and what `recipient` needs to recover it.
    pub fn wrap_key(
        self,
        recipient: &PublicKey,
        len: usize,
    ) -> Result<(ContentKey, Vec<u8>), Error> {
        let key = random_key(len);
        let wrapped = recipient.encrypt(self, &key)?;
        Ok((key, wrapped))
    }

    /// The length of a wrapped key, or `None` if `recipient` cannot take one in this way.
    pub fn wrapped_len(self, recipient: &PublicKey) -> Option<usize> {
        match self {
            Self::Oaep { .. } | Self::Pkcs1v15 => recipient.modulus_len(),
        }
    }

    /// Undoes [`Self::wrap_key`]. Any error but [`Error::Undecryptable`] means that `ours` is out of reach.
    pub fn unwrap_key(
        self,
        ours: &PrivateKey,
        wrapped: &[u8],
        len: usize,
    ) -> Result<ContentKey, Error> {
        // RFC 3218, section 2.3.2: after bad padding, go on with a random key, so that it takes
        // the same path as any other wrong key.
        let decoy = (self == Self::Pkcs1v15).then(|| random_key(len));
        match ours.decrypt(self, wrapped) {
            Ok(key) if key.len() == len => Ok(key),
            Ok(_) | Err(Error::Undecryptable) => decoy.ok_or(Error::Undecryptable),
            Err(error) => Err(error),
        }
    }
}
