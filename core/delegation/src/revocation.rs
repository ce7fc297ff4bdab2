//! Revocation lists, and all that a verifier knows to be revoked.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt;

use jiff::Timestamp;
use tessera_keyring::{Fingerprint, PrivateKey};

use crate::proof::Leaf;
use crate::{Condition, Error, Principal, Sexp, Shortfall, Validity, limits, signature};

const ENVELOPE: &str = "tessera-revocations";

/// A key's signed list of all the grants it has revoked. Its signature has been checked.
///
/// It counts for the grants that this key signed, and for those that name it in a [`Condition`].
/// `Display` gives the transport encoding.
#[derive(Clone, Debug)]
pub struct RevocationList {
    signer: Fingerprint,
    current: Validity,
    revoked: BTreeSet<Fingerprint>,
    encoded: Sexp,
}

/// The revocations that one verifier or prover knows of. It only ever grows, so an old list undoes nothing.
#[derive(Clone, Debug, Default)]
pub struct Revocations {
    grants: HashSet<Fingerprint>,
    keys: HashSet<Fingerprint>,
    lists: HashMap<Fingerprint, Listed>,
    /// The verifier's own keys: it needs no list to know what they have revoked.
    own_keys: HashSet<Fingerprint>,
}

#[derive(Clone, Debug, Default)]
struct Listed {
    revoked: HashSet<Fingerprint>,
    periods: HashSet<Validity>,
}

impl RevocationList {
    /// Lists the grants with these [ids](crate::Link::id). During `current` the list meets [`Condition::CurrentList`].
    pub fn sign(
        key: &PrivateKey,
        revoked: impl IntoIterator<Item = Fingerprint>,
        current: Validity,
    ) -> Result<Self, Error> {
        let revoked: BTreeSet<_> = revoked.into_iter().collect();
        let ids = Sexp::form(
            "revoked",
            revoked.iter().map(|id| Sexp::atom(id.as_bytes())),
        );
        let body = Sexp::form(
            "revocations",
            [Principal::from(key).to_sexp(), current.to_sexp(), ids],
        );
        let signature = Sexp::atom(signature::sign(key, &signature::message(&body))?);
        let encoded = Sexp::versioned(ENVELOPE, [body, signature]);
        if encoded.transport().len() >= limits::LIST_BYTES {
            return Err(Error::TooLarge {
                limit: limits::LIST_BYTES,
            });
        }
        Ok(Self {
            signer: key.public_key().fingerprint(),
            current,
            revoked,
            encoded,
        })
    }

    /// Reads a list in any encoding, and checks its signature.
    pub fn parse(input: &[u8]) -> Result<Self, Error> {
        const FORM: &str = "a revocation list";
        let encoded = Sexp::parse_list(input)?;
        let [body, signature] = encoded.open_versioned(ENVELOPE, FORM)? else {
            return Err(encoded.unexpected(FORM));
        };
        let Some([key, current, ids]) = body.fields("revocations") else {
            return Err(body.unexpected(FORM));
        };
        let issuer = Principal::from_sexp(key)?;
        let signer = issuer
            .key_fingerprint()
            .ok_or_else(|| key.unexpected("a key"))?;
        signature::verify(
            &issuer,
            &signature::message(body),
            signature.bytes()?,
            || "the revocation list".into(),
        )?;
        let ids = ids
            .fields("revoked")
            .ok_or_else(|| ids.unexpected("(revoked ID...)"))?;
        let revoked = ids.iter().map(Sexp::digest).collect::<Result<_, _>>()?;
        Ok(Self {
            signer,
            current: Validity::from_sexp(current)?,
            revoked,
            encoded,
        })
    }

    /// The hash of the key that signed it.
    pub fn signer(&self) -> Fingerprint {
        self.signer
    }

    /// When it counts as current. What it revokes stays revoked afterwards.
    pub fn current(&self) -> Validity {
        self.current
    }

    /// The ids of the revoked grants.
    pub fn revoked(&self) -> impl ExactSizeIterator<Item = Fingerprint> {
        self.revoked.iter().copied()
    }
}

impl fmt::Display for RevocationList {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.encoded.transport())
    }
}

impl Revocations {
    /// Takes note of a list. Any key's list is safe to add, since it touches only that key's grants.
    pub fn add(&mut self, list: &RevocationList) {
        let listed = self.lists.entry(list.signer).or_default();
        listed.revoked.extend(list.revoked());
        listed.periods.insert(list.current);
    }

    /// Refuses a grant on this verifier's own say, whoever signed it.
    pub fn revoke(&mut self, id: Fingerprint) {
        self.grants.insert(id);
    }

    /// Refuses all that the key with this hash has signed, and every grant made directly to it.
    pub fn revoke_key(&mut self, key: Fingerprint) {
        self.keys.insert(key);
    }

    pub(crate) fn set_own_keys(&mut self, keys: impl Iterator<Item = Fingerprint>) {
        self.own_keys = keys.collect();
    }

    pub(crate) fn revoked_here(&self) -> impl Iterator<Item = Fingerprint> {
        self.grants.iter().copied()
    }

    pub(crate) fn check(&self, leaf: &Leaf) -> Result<(), Shortfall> {
        if self.grants.is_empty() && self.keys.is_empty() && self.lists.is_empty() {
            return Ok(());
        }
        let signer = leaf.signer();
        if signer.is_some_and(|key| self.keys.contains(&key))
            || self.is_key_revoked(&leaf.grant.statement().subject)
        {
            return Err(Shortfall::KeyRevoked);
        }
        let checkers = leaf
            .grant
            .conditions()
            .iter()
            .filter_map(|condition| match condition {
                Condition::CurrentList(key) | Condition::Revalidation(key) => key.key_fingerprint(),
            });
        let mut lists = signer
            .into_iter()
            .chain(checkers)
            .filter_map(|key| self.lists.get(&key));
        let id = &leaf.written().id;
        if self.grants.contains(id) || lists.any(|listed| listed.revoked.contains(id)) {
            return Err(Shortfall::Revoked);
        }
        Ok(())
    }

    pub(crate) fn is_key_revoked(&self, key: &Principal) -> bool {
        !self.keys.is_empty()
            && key
                .key_fingerprint()
                .is_some_and(|key| self.keys.contains(&key))
    }

    pub(crate) fn has_current_list(&self, from: &Principal, now: Timestamp) -> bool {
        let Some(key) = from
            .key_fingerprint()
            .filter(|key| !self.keys.contains(key))
        else {
            return false;
        };
        self.own_keys.contains(&key)
            || self
                .lists
                .get(&key)
                .is_some_and(|listed| listed.periods.iter().any(|period| period.contains(now)))
    }
}
