//! Row keys.

use sha2::{Digest, Sha256};

use crate::Error;

/// A key of fixed size for any texts.
///
/// Partners choose ids and subjects, and PostgreSQL refuses index entries of more than about
/// 2,700 bytes. Hashing also keeps cookies out of the database and its backups.
pub fn key(parts: &[&str]) -> [u8; 32] {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.len() as u64).to_be_bytes());
        hash.update(part);
    }
    hash.finalize().into()
}

/// 128 random bits in hexadecimal.
pub fn random_id() -> Result<String, Error> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(Error::system)?;
    Ok(hex::encode(bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_form_of_a_key_is_fixed() {
        let expected = Sha256::digest(b"\0\0\0\0\0\0\0\x02ab\0\0\0\0\0\0\0\x01c");
        assert_eq!(key(&["ab", "c"]), expected.as_slice());
        assert_ne!(key(&["ab", "c"]), key(&["a", "bc"]));
    }
}
