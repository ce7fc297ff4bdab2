//! Putting certificates in order, and checking that each issued the one before.
//!
//! This catches a wrong or incomplete delivery from a certificate authority. It is not the path
//! validation of RFC 5280 (no name constraints, policies or revocation), and no trust rests on it.

use jiff::Timestamp;

use crate::{Certificate, Error, Refusal, Unfit};

/// Longer than any real chain; it bounds the work on a hostile file.
const MAX_LENGTH: usize = 16;

impl Certificate {
    /// Checks the chain from this certificate up through `others`, in any order, and returns the
    /// issuers found, nearest first.
    ///
    /// With `roots`, the chain must end at one of them. Without, it may end anywhere.
    pub fn verify_chain(
        &self,
        others: &[Self],
        roots: &[Self],
        now: Timestamp,
    ) -> Result<Vec<Self>, Error> {
        let pool = [roots, others].concat();
        let mut chain: Vec<Self> = Vec::new();
        let mut below = self.clone();
        while !roots.contains(&below) && !below.is_signed_by(&below) && chain.len() < MAX_LENGTH {
            let named = |other: &&Self| {
                other.subject().eq_ignore_ascii_case(below.issuer())
                    && *other != self
                    && !chain.contains(other)
            };
            let mut signers: Vec<&Self> = pool
                .iter()
                .filter(named)
                .filter(|other| below.is_signed_by(other))
                .collect();
            signers.sort_by_key(|signer| !signer.is_valid_at(now));
            let Some(&issuer) = signers.first() else {
                if pool.iter().any(|other| named(&other)) {
                    return Err(broken(
                        &below,
                        format!(
                            "it does not bear a signature by the given `{}`",
                            below.issuer()
                        ),
                    ));
                }
                break;
            };
            check_link(&below, issuer, chain.len(), now)?;
            below = issuer.clone();
            chain.push(below.clone());
        }
        if !roots.is_empty() && !roots.contains(&below) {
            return Err(broken(
                &below,
                format!(
                    "its issuer `{}` is not among the trusted certificates",
                    below.issuer()
                ),
            ));
        }
        Ok(chain)
    }
}

fn check_link(
    below: &Certificate,
    issuer: &Certificate,
    authorities_below: usize,
    now: Timestamp,
) -> Result<(), Error> {
    if let Some(algorithm) = below
        .signature_algorithm()
        .filter(|algorithm| algorithm.needs().is_some())
    {
        return Err(broken(
            below,
            format!("it is signed with {algorithm}, which can be forged"),
        ));
    }
    // Old roots are version 1, which cannot say that they are authorities.
    let old_root = issuer.version() == 1 && issuer.is_signed_by(issuer);
    match issuer.issuing_depth() {
        None if !old_root => {
            return Err(broken(
                issuer,
                "it is not a certificate authority".to_owned(),
            ));
        }
        Some(depth) if (depth as usize) < authorities_below => {
            return Err(broken(
                issuer,
                format!("it allows only {depth} authorities below it"),
            ));
        }
        _ => {}
    }
    match Unfit::reasons(issuer, now).next() {
        Some(reason) => Err(broken(issuer, reason.fact())),
        None => Ok(()),
    }
}

fn broken(at: &Certificate, reason: String) -> Error {
    Refusal::BrokenChain {
        subject: at.subject().to_owned(),
        reason,
    }
    .into()
}

/// The certificates that issued none of the others.
pub fn leaves(certificates: &[Certificate]) -> Vec<&Certificate> {
    let issued_another =
        |issuer: &Certificate| certificates.iter().any(|other| issued(issuer, other));
    certificates
        .iter()
        .filter(|certificate| !issued_another(certificate))
        .collect()
}

/// The issuers of `leaf` among `certificates`, nearest first.
pub(crate) fn issuers_of(leaf: &Certificate, certificates: &[Certificate]) -> Vec<Certificate> {
    let mut chain: Vec<Certificate> = Vec::new();
    while chain.len() < MAX_LENGTH {
        let below = chain.last().unwrap_or(leaf);
        match certificates
            .iter()
            .find(|other| issued(other, below) && *other != leaf && !chain.contains(other))
        {
            Some(issuer) => chain.push(issuer.clone()),
            None => break,
        }
    }
    chain
}

/// By name alone, so that a chain is put in order even if its signatures cannot be checked.
fn issued(issuer: &Certificate, other: &Certificate) -> bool {
    other.issuer().eq_ignore_ascii_case(issuer.subject())
        && !other.issuer().eq_ignore_ascii_case(other.subject())
}
