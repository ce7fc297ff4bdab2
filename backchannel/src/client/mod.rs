//! Calls partners by name.

mod delegated;
mod error;
mod link;

pub(crate) use link::usable_pins;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use jiff::SignedDuration;
use rustls::sign::CertifiedKey;
use tessera_delegation::{Proof, Verified};
use tessera_keyring::settings::OperationKind;
use tessera_keyring::{
    Announced, Certificate, Clock, Directory, Endpoint, Fingerprint, Keyring, Partner, PrivateKey,
};
use tessera_xml::{Document, Element, Quoted, Writer};

use crate::envelope::{self, Answer};
use crate::server::ANNOUNCE;
use crate::{FaultCode, Message, Operation, Reply, tls};
pub use error::CallError;
use link::{Link, Response};

/// Calls any pinned partner. Clones share their connections.
///
/// Changes to the trust directory apply from the next call, to open connections too.
#[derive(Clone, Debug)]
pub struct Client {
    pub(crate) keyring: Keyring,
    pub(crate) clock: Clock,
    operations: HashMap<String, Operation>,
    overrides: Overrides,
    links: Arc<Mutex<HashMap<String, Arc<Link>>>>,
}

/// What a client does otherwise than its trust directory says.
#[derive(Clone, Debug, Default)]
struct Overrides {
    url: Option<Endpoint>,
    timeout: Option<Duration>,
    grant: Option<Verified>,
    identity: Option<Option<(Fingerprint, Arc<CertifiedKey>)>>,
}

/// A partner's answer to a ping.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pong {
    /// The pinned certificate that it showed.
    pub certificate: Fingerprint,
    /// How long the call took, with the handshake if there was one.
    pub round_trip: Duration,
    /// How far its clock is ahead of ours, if it told its time.
    pub clock_offset: Option<SignedDuration>,
}

impl Client {
    /// A client that speaks as the keyring's organisation.
    pub fn new(keyring: Keyring) -> Self {
        let (operations, overrides, links) = Default::default();
        Self {
            keyring,
            clock: Clock::system(),
            operations,
            overrides,
            links,
        }
    }

    /// Validates this operation's requests and replies against its schemas. The bodies of other
    /// operations are only checked to be well-formed.
    #[must_use]
    pub fn validating(mut self, operation: Operation) -> Self {
        self.operations.insert(operation.name.clone(), operation);
        self
    }

    /// Replaces the system clock.
    #[must_use]
    pub fn clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    /// A client that waits this long for each call, whatever `call_timeout` is.
    #[must_use]
    pub fn timeout(&self, timeout: Duration) -> Self {
        self.overriding(|overrides| overrides.timeout = Some(timeout))
    }

    /// A client that calls this URL in place of the partner's, such as one node behind its load
    /// balancer. The partner's pins still apply.
    #[must_use]
    #[doc(hidden)]
    pub fn at(&self, url: Endpoint) -> Self {
        self.overriding(|overrides| overrides.url = Some(url))
    }

    /// A subcontractor's client. It signs each request under `grant`, which a provider has issued
    /// to our signing key, and calls the bank's `subcontractor_url`: make that the bank's
    /// `backchannel_url` in our directory.
    pub fn under_grant(&self, grant: &[u8]) -> Result<Self, CallError> {
        let verified = Proof::parse(grant).and_then(|proof| proof.verify());
        let grant = verified.map_err(|error| {
            CallError::configuration(format_args!("the grant is unusable: {error}"))
        })?;
        Ok(self.overriding(|overrides| overrides.grant = Some(grant)))
    }

    /// A client that shows another certificate or none, to test that a partner refuses it.
    #[must_use]
    #[doc(hidden)]
    pub fn presenting(&self, identity: Option<(Certificate, PrivateKey)>) -> Self {
        let identity = identity.map(|(it, key)| (it.fingerprint(), tls::certified(&it, &[], &key)));
        self.overriding(|overrides| overrides.identity = Some(identity))
    }

    /// Sends a message and waits for its reply.
    ///
    /// After an error that [is transient](CallError::is_transient), a push may or may not have
    /// taken effect: send the same message again, or leave that to the [`Outbox`](crate::Outbox).
    pub fn call(&self, partner: &str, message: &Message) -> Result<Reply, CallError> {
        let directory = self.keyring.current();
        let partner = directory
            .partner(partner)
            .map_err(CallError::configuration)?;
        self.call_dated(&directory, partner, message, self.clock.now())
    }

    /// Shows that the partner is up and that each side accepts the other's certificate.
    pub fn ping(&self, partner: &str) -> Result<Pong, CallError> {
        let link = self.link(partner)?;
        let started = Instant::now();
        let response = link.exchange(None)?;
        let round_trip = started.elapsed();
        if response.status != 200 {
            let unexpected =
                || CallError::bad_reply(partner, format!("HTTP status {}", response.status));
            return Err(read_reply(&link, &response, None, None)
                .err()
                .unwrap_or_else(unexpected));
        }
        let offset = |theirs: jiff::Timestamp| theirs.duration_since(self.clock.now());
        let clock_offset = envelope::read_pong(&response.body).ok().map(offset);
        Ok(Pong {
            certificate: link.server_certificate()?,
            round_trip,
            clock_offset,
        })
    }

    /// Hands a partner that runs Tessera the signed announcement of our next certificate.
    #[doc(hidden)]
    pub fn announce(&self, partner: &str, announcement: &str) -> Result<Announced, CallError> {
        let mut body = Writer::new();
        body.leaf("Announcement", &[], announcement);
        let body = body.finish().map_err(CallError::invalid)?;
        let reply = self.call(partner, &Message::new(ANNOUNCE).body(body))?;
        let document = Document::parse(reply.body().unwrap_or_default().as_bytes()).ok();
        let state = document.and_then(|it| it.root().attribute("state")?.parse().ok());
        state.ok_or_else(|| {
            CallError::bad_reply(partner, "it does not say what became of the announcement")
        })
    }

    /// Posts any bytes in place of an envelope, to test that a partner refuses them.
    #[doc(hidden)]
    pub fn post_raw(&self, partner: &str, bytes: &[u8]) -> Result<Reply, CallError> {
        let link = self.link(partner)?;
        read_reply(&link, &link.exchange(Some(bytes))?, None, None)
    }

    /// A queued message keeps the time at which it was written.
    pub(crate) fn call_dated(
        &self,
        directory: &Arc<Directory>,
        partner: &Partner,
        message: &Message,
        time: jiff::Timestamp,
    ) -> Result<Reply, CallError> {
        let link = self.link_to(directory, partner)?;
        let operation = self.operations.get(&message.header.operation);
        let request = write_request(message, operation, time).map_err(CallError::invalid)?;
        if request.len() > link.max_bytes {
            let (size, limit) = (request.len(), link.max_bytes);
            return Err(CallError::invalid(format!(
                "it has {size} bytes, and `max_message_bytes` is {limit}"
            )));
        }
        let response = link.exchange(Some(request.as_bytes()))?;
        read_reply(&link, &response, Some(message.message_id()), operation)
    }

    fn link(&self, partner: &str) -> Result<Arc<Link>, CallError> {
        let directory = self.keyring.current();
        let partner = directory
            .partner(partner)
            .map_err(CallError::configuration)?;
        self.link_to(&directory, partner)
    }

    /// The connections to a partner, made anew when the directory or its usable pins have changed.
    fn link_to(&self, directory: &Arc<Directory>, found: &Partner) -> Result<Arc<Link>, CallError> {
        let partner = found.name();
        let mut links = self.links.lock().unwrap_or_else(PoisonError::into_inner);
        let old = links.remove(partner);
        let pins = link::usable_pins(found, self.clock.now())?;
        let link = match old.filter(|link| link.is_current(directory, &pins)) {
            Some(link) => link,
            None => Arc::new(Link::new(directory, found, pins, self)?),
        };
        links.insert(partner.to_owned(), Arc::clone(&link));
        Ok(link)
    }

    fn overriding(&self, change: impl FnOnce(&mut Overrides)) -> Self {
        let mut client = Self {
            links: Arc::default(),
            ..self.clone()
        };
        change(&mut client.overrides);
        client
    }
}

/// The body is parsed and written anew, so that no text in it can reach into the envelope.
pub(crate) fn write_request(
    message: &Message,
    operation: Option<&Operation>,
    time: jiff::Timestamp,
) -> Result<String, String> {
    envelope::check_header(&message.header)?;
    let in_body = |error| format!("in the body, {error}");
    let document = message
        .body
        .as_deref()
        .map(crate::message::parse_body)
        .transpose()
        .map_err(in_body)?;
    let body = document.as_ref().map(Document::root);
    if let Some(operation) = operation {
        operation.check_request(body)?;
    }
    let body = body.map(Element::to_xml).transpose().map_err(in_body)?;
    envelope::write_request(&message.header, time, body.as_deref())
        .map_err(|error| error.to_string())
}

fn read_reply(
    link: &Link,
    response: &Response,
    id: Option<&str>,
    operation: Option<&Operation>,
) -> Result<Reply, CallError> {
    let (partner, status) = (&link.partner, response.status);
    let bad = |detail: String| CallError::bad_reply(partner, detail);
    if (300..400).contains(&status) {
        return Err(bad(format!(
            "HTTP status {status}; redirects are never followed"
        )));
    }
    let no_envelope = |error| {
        bad(format!(
            "HTTP status {status} without a valid envelope: {error}"
        ))
    };
    let document = Document::parse(&response.body).map_err(no_envelope)?;
    let answer = Answer::read(&document).map_err(no_envelope)?;
    if let (Some(ours), Some(theirs)) = (id, answer.id)
        && ours != theirs
    {
        return Err(bad(format!(
            "it answers message {}, not `{ours}`",
            Quoted(theirs)
        )));
    }
    let body = match answer.outcome {
        Ok(body) if status == 200 => body,
        Ok(_) => return Err(bad(format!("a reply with HTTP status {status}"))),
        Err(fault) if fault.code() == FaultCode::NotPinned => {
            return Err(link.they_refused(fault.detail()));
        }
        Err(fault) => {
            return Err(CallError::Fault {
                partner: partner.clone(),
                fault,
            });
        }
    };
    // A push that arrives after its session gets a bare acknowledgement.
    if let Some(operation) = operation.filter(|it| body.is_some() || it.kind != OperationKind::Push)
    {
        operation.check_reply(body).map_err(bad)?;
    }
    let body = body
        .map(Element::to_xml)
        .transpose()
        .map_err(|error| bad(error.to_string()))?;
    Ok(body.map_or_else(Reply::empty, Reply::xml))
}
