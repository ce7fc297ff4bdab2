//! Quorums made in process, for tests. Everything here panics on failure.

#![allow(clippy::unwrap_used)]

use jiff::{SignedDuration, Timestamp};
use tessera_keyring::testing::TestSite;
use tessera_keyring::{CertificateTemplate, Endpoint, KeySpec, PrivateKey};

use crate::{
    Credential, Error, Quorum, Share, Statement, SubPolicy, generate_locally, sign_locally,
};

/// A quorum whose shares are all at hand, and which checks nobody.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TestQuorum {
    /// Its public side.
    pub quorum: Quorum,
    /// Its shares.
    pub shares: Vec<Share>,
}

impl TestQuorum {
    /// Two of `A1`, `A2` and `A3`, with a new FROST key.
    pub fn new(name: &str) -> Self {
        Self::of(
            name,
            generate_locally(&SubPolicy::new(2, ["A1", "A2", "A3"]).unwrap()).unwrap(),
        )
    }

    /// The quorum that holds these shares.
    pub fn of(name: &str, shares: Vec<Share>) -> Self {
        let key = shares[0].key();
        let template = CertificateTemplate::new(name)
            .unwrap()
            .valid_for(365, Timestamp::now());
        let certificate = template
            .self_signed_with::<Error>(key.public_key(), |bytes| sign_locally(&shares, bytes))
            .unwrap();
        let address = |name: &String| {
            (
                name.clone(),
                Endpoint::parse(&format!("https://{name}.example")).unwrap(),
            )
        };
        let addresses = key.sub_policy().authorities().iter().map(address).collect();
        Self {
            quorum: Quorum::new(name, key.sub_policy().threshold(), addresses, certificate)
                .unwrap(),
            shares,
        }
    }

    /// Adds it to a provider's policy.
    pub fn enlist(&self, provider: &TestSite) {
        provider.edit(|editor| {
            self.quorum.enlist(editor, &provider.directory()).unwrap();
            Ok(())
        });
    }

    /// Certifies a new key for `name`, such as `alice@A1|asmith@A2`, for an hour from `now`.
    pub fn sign_in(&self, name: &str, now: Timestamp) -> Credential {
        let (group, key) = (
            self.quorum.key(),
            PrivateKey::generate(KeySpec::Ed25519).unwrap(),
        );
        let statement = Statement::new(
            &name.parse().unwrap(),
            key.public_key(),
            group,
            now,
            SignedDuration::from_hours(1),
        )
        .unwrap();
        let signature =
            sign_locally(&self.shares, &statement.bytes_to_sign(group).unwrap()).unwrap();
        Credential::new(statement.signed(signature), key).unwrap()
    }
}
