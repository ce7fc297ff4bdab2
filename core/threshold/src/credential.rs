//! What a client holds once it has signed in.

use serde::{Deserialize, Serialize};
use tessera_keyring::PrivateKey;
use zeroize::Zeroizing;

use crate::{Bytes, Error, SignInCertificate, Statement, Version, read_secret};

/// A sign-in certificate and its private key. Whoever holds both is that person until it ends.
#[derive(Clone, Debug)]
pub struct Credential {
    certificate: SignInCertificate,
    key: PrivateKey,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    version: Version,
    certificate: SignInCertificate,
    private_key: Bytes,
}

impl Credential {
    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let stored: Stored =
            read_secret(bytes).map_err(|it| Error::invalid("the credential", it))?;
        Self::new(
            stored.certificate,
            PrivateKey::from_pkcs8(&stored.private_key)?,
        )
    }

    /// The secret form to keep, as JSON. A portal passes it to `sfi-issuer` as the user's evidence.
    pub fn to_bytes(&self) -> Result<Zeroizing<Vec<u8>>, Error> {
        let private_key = Bytes::new(self.key.to_pkcs8()?.as_slice());
        let stored = Stored {
            version: Version,
            certificate: self.certificate.clone(),
            private_key,
        };
        serde_json::to_vec(&stored)
            .map(Zeroizing::new)
            .map_err(|error| Error::invalid("the credential", error))
    }

    /// The public half.
    pub fn certificate(&self) -> &SignInCertificate {
        &self.certificate
    }

    /// What the certificate says.
    pub fn statement(&self) -> &Statement {
        self.certificate.statement()
    }

    /// The certified key, with which to sign requests and further grants.
    pub fn key(&self) -> &PrivateKey {
        &self.key
    }
}

#[doc(hidden)]
impl Credential {
    /// Joins a certificate to the key that it certifies.
    pub fn new(certificate: SignInCertificate, key: PrivateKey) -> Result<Self, Error> {
        if certificate.statement().client_key()? != *key.public_key() {
            return Err(Error::invalid(
                "the credential",
                "its certificate is for another key",
            ));
        }
        Ok(Self { certificate, key })
    }

    /// Signs a [`transcript`](crate::transcript()) for [`SignInCertificate::verify_holder`].
    pub fn sign(&self, message: &[u8]) -> Result<Bytes, Error> {
        Ok(Bytes::new(self.key.sign(
            self.key.public_key().signature_algorithm(),
            message,
        )?))
    }
}
