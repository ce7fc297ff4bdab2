//! A grant and the page it is for, as one URL.

use std::{fmt, str::FromStr};

use base64::prelude::*;
use tessera_delegation::{Proof, limits};
use tessera_keyring::Endpoint;

use crate::Error;
use crate::agent::{DEFAULT_PORT, PUBLIC_HOST};

/// An address on the recipient's own agent. It is no secret: only the recipient's key can use the proof.
#[derive(Clone, Debug)]
pub struct ShareLink {
    pub(crate) page: Endpoint,
    pub(crate) proof: Proof,
}

impl ShareLink {
    /// A link that opens `page` with `proof`.
    pub fn new(page: Endpoint, proof: Proof) -> Self {
        Self { page, proof }
    }

    /// Its proof, not yet verified.
    pub fn proof(&self) -> &Proof {
        &self.proof
    }
}

impl fmt::Display for ShareLink {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.append_pair("page", self.page.url().as_str());
        query.append_pair(
            "proof",
            &BASE64_URL_SAFE_NO_PAD.encode(self.proof.to_sexp().canonical()),
        );
        write!(
            out,
            "http://{PUBLIC_HOST}:{DEFAULT_PORT}/import?{}",
            query.finish()
        )
    }
}

/// Takes a link as mail programs leave it: broken over lines, or between angle brackets.
impl FromStr for ShareLink {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if text.len() > limits::PROOF_TEXT_BYTES {
            return Err(tessera_delegation::Error::TooLarge {
                limit: limits::PROOF_BYTES,
            }
            .into());
        }
        let text = text.replace(|c: char| c.is_whitespace() || c == '<' || c == '>', "");
        let (_, query) = text.split_once('?').ok_or(Error::BadLink)?;
        let field = |name| {
            form_urlencoded::parse(query.as_bytes())
                .find(|(key, _)| key == name)
                .ok_or(Error::BadLink)
        };
        let proof = BASE64_URL_SAFE_NO_PAD
            .decode(&*field("proof")?.1)
            .map_err(|_| Error::BadLink)?;
        let proof = Proof::parse(&proof).map_err(|error| match error {
            tessera_delegation::Error::Syntax { .. } => Error::BadLink,
            other => other.into(),
        })?;
        Ok(Self {
            page: Endpoint::parse(&field("page")?.1)?,
            proof,
        })
    }
}
