//! Nonces that sign once. A second use would reveal the share (RFC 9591, section 7.3).

use frost_ed25519::keys::KeyPackage;
use frost_ed25519::round1::{self, NonceCommitment, SigningCommitments, SigningNonces};
use frost_ed25519::{SigningPackage, round2};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use super::Random;
use crate::{Bytes, Error};

/// The library lends its nonces and lets them be cloned and stored. These can only be spent.
/// They are boxed so that moving them leaves no copy behind for wiping to miss.
pub(crate) struct Nonces(Box<SigningNonces>);

/// The hiding and the binding commitment, written one after the other.
#[derive(Clone, Debug)]
pub(crate) struct Commitment(pub(super) Box<SigningCommitments>);

impl Nonces {
    pub(crate) fn draw(secret: &KeyPackage) -> (Self, Commitment) {
        let (nonces, commitments) = round1::commit(secret.signing_share(), &mut Random);
        (Self(Box::new(nonces)), Commitment(Box::new(commitments)))
    }

    pub(crate) fn sign(
        self,
        secret: &KeyPackage,
        package: &SigningPackage,
    ) -> Result<Bytes, Error> {
        round2::sign(package, &self.0, secret)
            .map(|share| Bytes::new(share.serialize()))
            .map_err(Error::frost)
    }
}

impl Serialize for Commitment {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let write =
            |point: &NonceCommitment| point.serialize().map_err(<S::Error as ser::Error>::custom);
        Bytes::new([write(self.0.hiding())?, write(self.0.binding())?].concat())
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Commitment {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = Bytes::deserialize(deserializer)?;
        let (hiding, binding) = bytes.split_at(bytes.len() / 2);
        let read =
            |point| NonceCommitment::deserialize(point).map_err(<D::Error as de::Error>::custom);
        Ok(Self(Box::new(SigningCommitments::new(
            read(hiding)?,
            read(binding)?,
        ))))
    }
}
