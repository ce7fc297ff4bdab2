//! What a quorum gives a client who has signed in.

use std::sync::LazyLock;

use tessera_keyring::{KeySpec, PrivateKey};
use tessera_threshold::{Credential, GroupKey, Statement, SubPolicy};

use crate::keys::identity;
use crate::pair::{NOW, SKEW};
use crate::{Target, or_refused};

/// Credentials, with the sign-in certificates in them.
pub const CREDENTIAL: Target = Target {
    name: "credential",
    seeds: || vec![GENUINE.to_bytes().unwrap().to_vec()],
    check: |input| check(input).is_some(),
    syntax: None,
};

/// A verifier cannot tell a quorum's signature from a single key's.
static SIGNER: LazyLock<PrivateKey> = LazyLock::new(|| identity("owner", KeySpec::Ed25519).0);

static QUORUM: LazyLock<GroupKey> = LazyLock::new(|| {
    let authorities = SubPolicy::new(2, ["A1", "A2", "A3"]).unwrap();
    GroupKey::new(authorities, SIGNER.public_key().clone()).unwrap()
});

static GENUINE: LazyLock<Credential> = LazyLock::new(|| {
    let (name, (key, _)) = ("alice@A1|zoë@A2", identity("holder", KeySpec::Ed25519));
    let statement = Statement::new(&name.parse().unwrap(), key.public_key(), &QUORUM, NOW, SKEW);
    let statement = statement.unwrap();
    let algorithm = SIGNER.public_key().signature_algorithm();
    let signature = SIGNER.sign(algorithm, &statement.bytes_to_sign(&QUORUM).unwrap());
    Credential::new(statement.signed(signature.unwrap()), key).unwrap()
});

fn check(input: &[u8]) -> Option<()> {
    let credential = or_refused(Credential::from_bytes(input))?;
    let again = Credential::from_bytes(&credential.to_bytes().unwrap()).unwrap();
    assert_eq!(again.certificate(), credential.certificate());

    let (certificate, signature) = (credential.certificate(), credential.sign(b"hello").unwrap());
    let statement = or_refused(certificate.verify_holder(&QUORUM, NOW, b"hello", &signature))?;
    assert_eq!(statement, GENUINE.statement(), "a forgery");
    Some(())
}
