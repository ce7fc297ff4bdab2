//! One-time revalidation (RFC 2693, section 5.4).

use std::fmt;

use tessera_keyring::{Fingerprint, PrivateKey};

use crate::{Error, Principal, Sexp, signature};

const ENVELOPE: &str = "tessera-revalidation";

/// A key's word that one grant still stands, on one occasion. Its signature has been checked.
///
/// `Display` gives the transport encoding.
#[derive(Clone, Debug)]
pub struct Revalidation {
    signer: Principal,
    grant: Fingerprint,
    occasion: Fingerprint,
    encoded: Sexp,
}

impl Revalidation {
    /// Confirms the grant with this [id](crate::Link::id) for an [occasion](crate::Query::revalidated).
    pub fn sign(
        key: &PrivateKey,
        grant: Fingerprint,
        occasion: Fingerprint,
    ) -> Result<Self, Error> {
        let signer = Principal::from(key);
        let body = Sexp::form(
            "revalidation",
            [
                signer.to_sexp(),
                Sexp::atom(grant.as_bytes()),
                Sexp::atom(occasion.as_bytes()),
            ],
        );
        let signature = Sexp::atom(signature::sign(key, &signature::message(&body))?);
        Ok(Self {
            signer,
            grant,
            occasion,
            encoded: Sexp::versioned(ENVELOPE, [body, signature]),
        })
    }

    /// Reads a revalidation in any encoding, and checks its signature.
    pub fn parse(input: &[u8]) -> Result<Self, Error> {
        const FORM: &str = "a revalidation";
        let encoded = Sexp::parse(input)?;
        let [body, signature] = encoded.open_versioned(ENVELOPE, FORM)? else {
            return Err(encoded.unexpected(FORM));
        };
        let Some([signer, grant, occasion]) = body.fields("revalidation") else {
            return Err(body.unexpected(FORM));
        };
        let signer = Principal::from_sexp(signer)?;
        signature::verify(
            &signer,
            &signature::message(body),
            signature.bytes()?,
            || "the revalidation".into(),
        )?;
        Ok(Self {
            signer,
            grant: grant.digest()?,
            occasion: occasion.digest()?,
            encoded,
        })
    }

    pub(crate) fn confirms(
        &self,
        by: &Principal,
        grant: Fingerprint,
        occasion: Fingerprint,
    ) -> bool {
        self.signer.is(by) && self.grant == grant && self.occasion == occasion
    }
}

impl fmt::Display for Revalidation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.encoded.transport())
    }
}
