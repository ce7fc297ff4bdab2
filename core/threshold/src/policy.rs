//! A provider's policy: the quorums, any one of which may vouch for a person.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tessera_keyring::settings::QuorumSettings;
use tessera_keyring::{Certificate, Directory, Endpoint, Fingerprint};

use crate::name::check_label;
use crate::{Bytes, Error, GroupKey, SubPolicy};

/// An OR of quorums, in the order in which a client should try them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Quorum>", into = "Vec<Quorum>")]
pub struct Policy(Vec<Quorum>);

impl Policy {
    /// The most quorums that a policy may have.
    pub(crate) const MAX_QUORUMS: usize = 16;

    /// Any one of `quorums`.
    pub fn any_of(quorums: Vec<Quorum>) -> Result<Self, Error> {
        if quorums.len() > Self::MAX_QUORUMS {
            return Err(Error::invalid(
                "the policy",
                format!("it has more than {} quorums", Self::MAX_QUORUMS),
            ));
        }
        Ok(Self(quorums))
    }

    /// Reads `[policy]`, leaving out quorums whose certificate is revoked.
    pub fn of(directory: &Directory) -> Result<Self, Error> {
        let quorums = directory
            .policy()
            .any_of()
            .iter()
            .map(|name| Quorum::of(directory, name));
        Self::any_of(
            quorums
                .filter(|quorum| !matches!(quorum, Err(Error::Revoked(_))))
                .collect::<Result<_, _>>()?,
        )
    }

    /// Its quorums.
    pub fn quorums(&self) -> &[Quorum] {
        &self.0
    }

    /// The quorum with this fingerprint.
    pub fn find(&self, fingerprint: Fingerprint) -> Option<&Quorum> {
        self.0
            .iter()
            .find(|quorum| quorum.key.fingerprint() == fingerprint)
    }
}

impl TryFrom<Vec<Quorum>> for Policy {
    type Error = Error;

    fn try_from(quorums: Vec<Quorum>) -> Result<Self, Error> {
        Self::any_of(quorums)
    }
}

impl From<Policy> for Vec<Quorum> {
    fn from(policy: Policy) -> Self {
        policy.0
    }
}

/// All that is public about a sub-policy: its key, that key's certificate, and where its
/// authorities take sign-ins.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Written", into = "Written")]
pub struct Quorum {
    name: String,
    key: GroupKey,
    certificate: Certificate,
    addresses: BTreeMap<String, Endpoint>,
}

#[derive(Serialize, Deserialize)]
struct Written {
    name: String,
    threshold: usize,
    authorities: BTreeMap<String, Endpoint>,
    certificate: Bytes,
}

impl Quorum {
    /// Reads `[quorums.NAME]`, which must have its key pinned and not revoked.
    pub fn of(directory: &Directory, name: &str) -> Result<Self, Error> {
        let settings = Self::settings(directory, name)?;
        let certificate = settings
            .certificate()
            .ok_or_else(|| Error::NotEnlisted(name.to_owned()))?;
        if directory.is_revoked(&certificate.fingerprint()) {
            return Err(Error::Revoked(name.to_owned()));
        }
        Self::new(
            name,
            settings.threshold(),
            settings.authorities().clone(),
            certificate.clone(),
        )
    }

    /// What its user calls it. Only the key's fingerprint identifies it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its sub-policy and key.
    pub fn key(&self) -> &GroupKey {
        &self.key
    }

    /// An ordinary X.509 certificate for the key.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Where each authority takes sign-ins.
    pub fn addresses(&self) -> &BTreeMap<String, Endpoint> {
        &self.addresses
    }
}

#[doc(hidden)]
impl Quorum {
    /// `threshold` of the authorities at `addresses`, who share the key of `certificate`.
    pub fn new(
        name: &str,
        threshold: usize,
        addresses: BTreeMap<String, Endpoint>,
        certificate: Certificate,
    ) -> Result<Self, Error> {
        Self::check(name, &addresses)?;
        let key = GroupKey::new(
            SubPolicy::new(threshold, addresses.keys())?,
            certificate.public_key().clone(),
        )?;
        Ok(Self {
            name: name.to_owned(),
            key,
            certificate,
            addresses,
        })
    }

    /// Finds `[quorums.NAME]`, with or without a key.
    pub fn settings<'d>(directory: &'d Directory, name: &str) -> Result<&'d QuorumSettings, Error> {
        check_label("the quorum name", name)?;
        let unknown = || Error::UnknownQuorum {
            name: name.to_owned(),
            known: directory.quorums().keys().cloned().collect(),
        };
        directory.quorums().get(name).ok_or_else(unknown)
    }

    /// Checks that a quorum can have this name, which is then also safe as a file name, and these
    /// authorities.
    pub fn check(name: &str, addresses: &BTreeMap<String, Endpoint>) -> Result<(), Error> {
        check_label("the quorum name", name)?;
        addresses.iter().try_for_each(|(authority, address)| {
            check_label("the authority name", authority)?;
            let plain = || {
                Error::invalid(
                    format!("the address of {authority}"),
                    "an authority speaks only https",
                )
            };
            address.is_https().then_some(()).ok_or_else(plain)
        })
    }
}

impl TryFrom<Written> for Quorum {
    type Error = Error;

    fn try_from(written: Written) -> Result<Self, Error> {
        Self::new(
            &written.name,
            written.threshold,
            written.authorities,
            Certificate::from_der(&written.certificate)?,
        )
    }
}

impl From<Quorum> for Written {
    fn from(quorum: Quorum) -> Self {
        Self {
            threshold: quorum.key.sub_policy().threshold(),
            certificate: Bytes::new(quorum.certificate.der()),
            name: quorum.name,
            authorities: quorum.addresses,
        }
    }
}
