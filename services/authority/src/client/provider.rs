//! A provider, as a sign-in client sees it.

use std::time::Duration;

use jiff::Timestamp;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tessera_keyring::{Endpoint, Fingerprint, printable};
use tessera_threshold::access::{
    ACCESS_PATH, CHALLENGE_PATH, Confirmation, POLICY_PATH, Published, Request, Session,
};
use tessera_threshold::{Credential, Policy};
use tessera_web::Roots;
use ureq::Agent;

use crate::Error;

const TIMEOUT: Duration = Duration::from_secs(15);
const MAX_REPLY_BYTES: u64 = 256 << 10;

/// A provider whose policy has been fetched.
///
/// Like a browser, this relies on the provider's https certificate and the system's roots. To rely
/// on more, compare [`fingerprint`](Self::fingerprint) with what the provider told you.
#[derive(Clone, Debug)]
pub struct Provider {
    site: Site,
    published: Published,
}

#[derive(Clone, Debug)]
struct Site {
    url: Endpoint,
    agent: Agent,
}

#[derive(Deserialize)]
struct Complaint {
    error: String,
    reference: String,
}

impl Provider {
    /// Fetches the policy of the provider with this base URL.
    pub fn fetch(url: &str) -> Result<Self, Error> {
        let site = Site::new(Endpoint::parse(url)?);
        Ok(Self {
            published: site.exchange(POLICY_PATH, None)?,
            site,
        })
    }

    /// The quorums that it accepts.
    pub fn policy(&self) -> &Policy {
        self.published.policy()
    }

    /// The fingerprint of the signing certificate with which it confirms sessions.
    pub fn fingerprint(&self) -> Fingerprint {
        self.published.fingerprint()
    }

    /// Whether a credential from an earlier sign-in is worth showing here.
    pub fn would_accept(&self, credential: &Credential, now: Timestamp) -> bool {
        let statement = credential.statement();
        self.policy().find(statement.quorum()).is_some() && now < statement.end()
    }

    /// Proves that we hold the credential's key, checks the provider's proof, and yields a session.
    pub fn access(&self, credential: &Credential) -> Result<Session, Error> {
        let site = &self.site;
        let request = Request::new(
            credential,
            &site.url,
            &self.published,
            site.exchange(CHALLENGE_PATH, Some(b"{}"))?,
        )?;
        let confirmation: Confirmation = site.exchange(
            ACCESS_PATH,
            Some(&serde_json::to_vec(&request).map_err(Error::setup)?),
        )?;
        confirmation
            .verify(&request, &site.url, &self.published)
            .map_err(|refusal| site.failed(format!("is not genuine: {refusal}")))
    }
}

impl Site {
    fn new(url: Endpoint) -> Self {
        let mut config = Agent::config_builder()
            .timeout_global(Some(TIMEOUT))
            .max_redirects(0)
            .http_status_as_error(false);
        if url.is_https() {
            config = config.tls_config(Roots::system().into_tls());
        } else {
            // Plain http is for loopback, and must not leave the machine through a proxy.
            config = config.proxy(None);
        }
        Self {
            url,
            agent: config.build().into(),
        }
    }

    /// Gets `path`, or posts `body` to it.
    fn exchange<T: DeserializeOwned>(&self, path: &str, body: Option<&[u8]>) -> Result<T, Error> {
        let url = self.url.join(path)?;
        let sent = match body {
            None => self.agent.get(url.as_str()).call(),
            Some(body) => self
                .agent
                .post(url.as_str())
                .content_type("application/json")
                .send(body),
        };
        let unreachable = |error| self.failed(format!("cannot be reached: {error}"));
        let mut response = sent.map_err(unreachable)?;
        let bytes = response
            .body_mut()
            .with_config()
            .limit(MAX_REPLY_BYTES)
            .read_to_vec()
            .map_err(unreachable)?;
        Err(self.failed(match (response.status().as_u16(), serde_json::from_slice::<Complaint>(&bytes)) {
            (200, _) => match serde_json::from_slice(&bytes) {
                Ok(reply) => return Ok(reply),
                Err(error) => format!("answered {path} with something else than Tessera would: {error}"),
            },
            (_, Ok(complaint)) => format!("says: {} (reference {})", complaint.error, complaint.reference),
            (status, Err(_)) => format!("answered {path} with status {status}; is that its base URL, and has it a [policy]?"),
        }))
    }

    fn failed(&self, problem: String) -> Error {
        Error::Provider {
            url: self.url.to_string(),
            problem: printable(&problem.chars().take(400).collect::<String>()),
        }
    }
}
