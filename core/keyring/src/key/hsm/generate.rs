//! Making a key pair inside the token.

use cryptoki::mechanism::Mechanism;
use cryptoki::object::{Attribute, AttributeType};
use der::asn1::{AnyRef, OctetStringRef, UintRef};
use der::{Decode, Encode};
use x509_cert::spki::AlgorithmIdentifierRef;

use super::Token;
use crate::key::oid;
use crate::{Error, KeyKind, KeySpec, PublicKey, random};

impl Token {
    /// Makes a key that cannot be read out, and returns its public half.
    pub(crate) fn generate(
        &self,
        spec: KeySpec,
        label: &str,
        decrypts: bool,
    ) -> Result<PublicKey, Error> {
        let shared = [
            Attribute::Token(true),
            Attribute::Label(label.into()),
            Attribute::Id(random::<16>().to_vec()),
        ];
        let mut private = shared.to_vec();
        private.extend([
            Attribute::Private(true),
            Attribute::Sensitive(true),
            Attribute::Extractable(false),
            // A decryption key signs too: its own certificate, and requests for another.
            Attribute::Sign(true),
            Attribute::Decrypt(decrypts),
            Attribute::Unwrap(false),
        ]);
        let mut public = shared.to_vec();
        public.extend([Attribute::Private(false), Attribute::Verify(true)]);
        let (mechanism, wanted): (_, &[_]) = match spec.kind() {
            KeyKind::Rsa { bits } => {
                let bits = bits.try_into().map_err(|fault| self.unavailable(fault))?;
                public.extend([
                    Attribute::ModulusBits(bits),
                    Attribute::PublicExponent(vec![1, 0, 1]),
                ]);
                (
                    Mechanism::RsaPkcsKeyPairGen,
                    &[AttributeType::Modulus, AttributeType::PublicExponent],
                )
            }
            KeyKind::Ed25519 => {
                public.push(Attribute::EcParams(oid::ED25519.to_der()?));
                (Mechanism::EccEdwardsKeyPairGen, &[AttributeType::EcPoint])
            }
            _ => {
                public.push(Attribute::EcParams(oid::P256.to_der()?));
                (Mechanism::EccKeyPairGen, &[AttributeType::EcPoint])
            }
        };

        let session = self.open(true)?;
        let attributes = session
            .generate_key_pair(&mechanism, &public, &private)
            .and_then(|(public, _)| session.get_attributes(public, wanted))
            .map_err(|fault| self.unavailable(fault))?;
        match &attributes[..] {
            [
                Attribute::Modulus(modulus),
                Attribute::PublicExponent(exponent),
            ] => {
                let key = rsa::pkcs1::RsaPublicKeyRef {
                    modulus: UintRef::new(modulus)?,
                    public_exponent: UintRef::new(exponent)?,
                };
                PublicKey::from_pkcs1(&key.to_der()?)
            }
            [Attribute::EcPoint(point)] => curve_key(spec, point),
            _ => Err(self.unavailable("it does not give out the new public key")),
        }
    }
}

fn curve_key(spec: KeySpec, point: &[u8]) -> Result<PublicKey, Error> {
    let (algorithm, raw_len) = match spec {
        KeySpec::Ed25519 => (
            AlgorithmIdentifierRef {
                oid: oid::ED25519,
                parameters: None,
            },
            32,
        ),
        _ => (
            AlgorithmIdentifierRef {
                oid: oid::EC,
                parameters: Some(AnyRef::from(&oid::P256)),
            },
            65,
        ),
    };
    // The standard wraps the point in an OCTET STRING, and not every token does.
    let raw = if point.len() == raw_len {
        point
    } else {
        <&OctetStringRef>::from_der(point)?.as_bytes()
    };
    PublicKey::from_parts(algorithm, raw)
}
