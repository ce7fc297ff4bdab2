//! Signing and decrypting, wherever the key lives.

use std::fmt;
use std::sync::Arc;

use der::Decode;
use pkcs8::PrivateKeyInfoRef;
use pkcs8::pkcs5::pbes2;
use zeroize::Zeroizing;

use super::ecdsa;
use super::software::SoftwareKey;
use crate::{
    Error, KeyKind, KeySpec, KeyTransport, Password, PublicKey, SignatureAlgorithm, load, random,
};

/// OWASP's figure for PBKDF2-HMAC-SHA256, the one key derivation that OpenSSL, Java and .NET all read.
const PBKDF2_ITERATIONS: u32 = 600_000;

/// A private key, in memory or in a PKCS#11 token. Clones are cheap.
#[derive(Clone)]
pub struct PrivateKey {
    public: PublicKey,
    holder: Arc<Holder>,
}

enum Holder {
    Software(SoftwareKey),
    #[cfg(feature = "pkcs11")]
    Hsm(super::hsm::HsmKey),
    /// Not at hand, for this reason.
    Withheld(&'static str),
}

impl PrivateKey {
    /// Makes a new key in memory.
    pub fn generate(spec: KeySpec) -> Result<Self, Error> {
        SoftwareKey::generate(spec).map(Self::software)
    }

    /// Reads unencrypted PKCS#8 DER. [`Bundle`](crate::Bundle) reads every other form.
    pub fn from_pkcs8(der: &[u8]) -> Result<Self, Error> {
        SoftwareKey::from_pkcs8(der).map(Self::software)
    }

    /// The public half.
    pub fn public_key(&self) -> &PublicKey {
        &self.public
    }

    /// Signs `message`; an ECDSA signature is `r || s`, as in XML Signature.
    pub fn sign(&self, algorithm: SignatureAlgorithm, message: &[u8]) -> Result<Vec<u8>, Error> {
        let signature = self.sign_der(algorithm, message)?;
        match self.public.kind().scalar_len() {
            Some(len) => ecdsa::to_fixed(&signature, len).ok_or_else(|| self.unsuited(algorithm)),
            None => Ok(signature),
        }
    }

    /// Like [`Self::sign`], but an ECDSA signature is ASN.1, as in TLS and X.509.
    pub fn sign_der(
        &self,
        algorithm: SignatureAlgorithm,
        message: &[u8],
    ) -> Result<Vec<u8>, Error> {
        let suited = match algorithm {
            SignatureAlgorithm::RsaPkcs1(_) | SignatureAlgorithm::RsaPss(_) => {
                matches!(self.public.kind(), KeyKind::Rsa { .. })
            }
            _ => algorithm == self.public.signature_algorithm(),
        };
        if !suited {
            return Err(self.unsuited(algorithm));
        }
        match &*self.holder {
            Holder::Software(key) => key
                .sign(algorithm, message)
                .ok_or_else(|| self.unsuited(algorithm)),
            #[cfg(feature = "pkcs11")]
            Holder::Hsm(key) => key.sign(&self.public, algorithm, message),
            Holder::Withheld(reason) => Err(Error::KeyUnavailable((*reason).to_owned())),
        }
    }

    pub(crate) fn withheld(public: PublicKey, reason: &'static str) -> Self {
        Self {
            public,
            holder: Arc::new(Holder::Withheld(reason)),
        }
    }

    #[cfg(feature = "pkcs11")]
    pub(super) fn in_hsm(key: super::hsm::HsmKey, public: PublicKey) -> Self {
        Self {
            public,
            holder: Arc::new(Holder::Hsm(key)),
        }
    }

    fn software((key, public): (SoftwareKey, PublicKey)) -> Self {
        Self {
            public,
            holder: Arc::new(Holder::Software(key)),
        }
    }

    fn unsuited(&self, operation: impl ToString) -> Error {
        Error::WrongKeyKind {
            kind: self.public.kind(),
            operation: operation.to_string(),
        }
    }
}

#[doc(hidden)]
impl PrivateKey {
    /// The key as unencrypted PKCS#8 DER. Fails for a key in a token.
    pub fn to_pkcs8(&self) -> Result<Zeroizing<Vec<u8>>, Error> {
        match &*self.holder {
            Holder::Software(key) => Ok(Zeroizing::new(key.pkcs8().to_vec())),
            #[cfg(feature = "pkcs11")]
            Holder::Hsm(_) => Err(Error::Unsupported(
                "a key in a PKCS#11 token is never exported".to_owned(),
            )),
            Holder::Withheld(reason) => Err(Error::KeyUnavailable((*reason).to_owned())),
        }
    }

    /// The key as PKCS#8 PEM, encrypted (PBKDF2 and AES-256) if there is a password.
    pub fn to_pem(&self, password: Option<&Password>) -> Result<Zeroizing<String>, Error> {
        let der = self.to_pkcs8()?;
        let Some(password) = password else {
            return Ok(Zeroizing::new(load::armor("PRIVATE KEY", &der)));
        };
        let scheme = pbes2::Parameters::generate_pbkdf2_sha256_aes256cbc(
            PBKDF2_ITERATIONS,
            &random::<16>(),
            random(),
        )
        .map_err(|error| Error::malformed("encryption scheme", error))?;
        let encrypted = PrivateKeyInfoRef::from_der(&der)?
            .encrypt_with_params(scheme, password.expose())
            .map_err(|error| Error::malformed("private key", error))?;
        Ok(Zeroizing::new(load::armor(
            "ENCRYPTED PRIVATE KEY",
            encrypted.as_bytes(),
        )))
    }

    /// Decrypts one RSA block.
    ///
    /// Every bad ciphertext gives [`Error::Undecryptable`]; any other error means that the key
    /// itself is out of reach. Bad PKCS#1 v1.5 padding is the exception: a key in memory answers it
    /// with made-up bytes (implicit rejection, draft-irtf-cfrg-rsa-guidance), so that the caller's
    /// next check fails as it would for any wrong plaintext.
    pub fn decrypt(
        &self,
        transport: KeyTransport,
        ciphertext: &[u8],
    ) -> Result<Zeroizing<Vec<u8>>, Error> {
        let block_len = self
            .public
            .modulus_len()
            .ok_or_else(|| self.unsuited(transport))?;
        if ciphertext.len() != block_len {
            return Err(Error::Undecryptable);
        }
        match &*self.holder {
            Holder::Software(key) => key
                .decrypt(transport, ciphertext)
                .ok_or(Error::Undecryptable),
            #[cfg(feature = "pkcs11")]
            Holder::Hsm(key) => key.decrypt(&self.public, transport, ciphertext),
            Holder::Withheld(reason) => Err(Error::KeyUnavailable((*reason).to_owned())),
        }
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PrivateKey")
            .field("public", &self.public)
            .finish_non_exhaustive()
    }
}
