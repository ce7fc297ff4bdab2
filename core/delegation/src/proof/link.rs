//! The grants that a proof rests on.

use std::convert::Infallible;

use tessera_keyring::Fingerprint;

use super::{Proof, Rule};
use crate::{Error, Grant, Sexp, signature};

#[derive(Debug)]
pub(crate) struct Leaf {
    pub(crate) grant: Grant,
    /// The signed bytes, which `grant` was read from.
    pub(crate) message: Vec<u8>,
    /// A hash of `message` alone: an ECDSA signature can be altered and stay valid.
    pub(crate) id: Fingerprint,
    /// `None` for an assumption.
    pub(crate) signature: Option<Signature>,
    pub(super) body: Sexp,
}

#[derive(Debug)]
pub(crate) struct Signature {
    pub(crate) key: Fingerprint,
    pub(crate) bytes: Vec<u8>,
}

/// One grant within a proof.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Link {
    /// Its place, counted from 1 at the issuer's end.
    pub number: usize,
    /// What revocation lists and revalidations call it.
    pub id: Fingerprint,
    /// What it says.
    pub grant: Grant,
    /// The hash of the key that signed it, or `None` if the verifier assumed it.
    pub signer: Option<Fingerprint>,
}

impl Proof {
    /// The grants that the proof rests on, from the issuer's end.
    pub fn links(&self) -> Vec<Link> {
        let mut links = Vec::new();
        let Ok(()) = self.walk(&mut |step| {
            if let Rule::Leaf(leaf) = step.rule() {
                links.push(leaf.link(links.len() + 1));
            }
            Ok::<(), Infallible>(())
        });
        links
    }

    pub(crate) fn signed(body: Sexp, signature: &[u8]) -> Result<Self, Error> {
        let mut leaf = Leaf::new(Grant::from_sexp(&body)?, body);
        let issuer = &leaf.grant.statement().issuer;
        let key = issuer
            .signer()
            .map(Fingerprint::of)
            .ok_or_else(|| Error::NotSigner {
                issuer: issuer.clone(),
            })?;
        leaf.signature = Some(Signature {
            key,
            bytes: signature.to_vec(),
        });
        Self::derive(Rule::Leaf(Box::new(leaf)), Vec::new())
    }

    pub(crate) fn assumed(grant: Grant) -> Result<Self, Error> {
        let body = grant.to_sexp();
        Self::derive(Rule::Leaf(Box::new(Leaf::new(grant, body))), Vec::new())
    }
}

impl Leaf {
    fn new(grant: Grant, body: Sexp) -> Self {
        let message = signature::message(&body);
        Self {
            grant,
            id: Fingerprint::of(&message),
            message,
            signature: None,
            body,
        }
    }

    pub(crate) fn signer(&self) -> Option<Fingerprint> {
        self.signature.as_ref().map(|signature| signature.key)
    }

    pub(crate) fn link(&self, number: usize) -> Link {
        Link {
            number,
            id: self.id,
            grant: self.grant.clone(),
            signer: self.signer(),
        }
    }
}
