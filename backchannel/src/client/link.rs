//! The pooled connections to one partner, under one state of the trust directory.

use std::fmt::{self, Display};
use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use percent_encoding::percent_decode_str;
use rustls::{AlertDescription as Alert, CertificateError};
use tessera_keyring::settings::Proxy;
use tessera_keyring::{Directory, Endpoint, Fingerprint, Partner, Usage};
use ureq::unversioned::transport::{ConnectProxyConnector, Connector, TcpConnector};
use ureq::{Agent, ProxyProtocol};

use super::delegated::{Delegated, Unsent};
use super::{CallError, Client};
use crate::envelope::{CONTENT_TYPE, MESSAGES_PATH, PING_PATH};
use crate::resolver::RecentAnswer;
use crate::tls::certified;
use crate::tls::client::{PinnedConnector, Unpinned, is_hang_up};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// As many as a partner's server takes requests at once by default.
const IDLE_CONNECTIONS: usize = 64;
/// The most that is set aside for a reply on the word of its header.
const RESERVED_BYTES: u64 = 1 << 16;

pub(super) struct Link {
    pub(super) partner: String,
    pub(super) max_bytes: usize,
    generation: u64,
    url: Endpoint,
    ping_url: Endpoint,
    messages_url: Endpoint,
    pins: Vec<Fingerprint>,
    presented: Option<Fingerprint>,
    connector: PinnedConnector,
    agent: Agent,
    delegated: Option<Delegated>,
}

pub(super) struct Response {
    pub(super) status: u16,
    pub(super) body: Vec<u8>,
}

/// The partner's TLS pins that are within their dates and strong enough.
pub(crate) fn usable_pins(
    partner: &Partner,
    now: Timestamp,
) -> Result<Vec<Fingerprint>, CallError> {
    let (mut usable, mut reasons) = (Vec::new(), String::new());
    for pin in partner.certificates(Usage::Tls) {
        match partner.admits(pin, now) {
            Ok(()) => usable.push(pin.fingerprint()),
            Err(unfit) => reasons += &format!("; {}: {unfit}", pin.fingerprint()),
        }
    }
    if usable.is_empty() {
        return Err(CallError::configuration(format!(
            "`{}` has no usable TLS pin{reasons}",
            partner.name()
        )));
    }
    Ok(usable)
}

impl Link {
    pub(super) fn new(
        directory: &Arc<Directory>,
        partner: &Partner,
        pins: Vec<Fingerprint>,
        Client {
            overrides, clock, ..
        }: &Client,
    ) -> Result<Self, CallError> {
        let (name, settings) = (partner.name(), directory.backchannel());
        let url = overrides
            .url
            .as_ref()
            .or(partner.backchannel_url())
            .filter(|url| url.is_https());
        let url = url.ok_or_else(|| {
            CallError::configuration(format!(
                "the back channel of `{name}` needs an https URL; set `backchannel_url` under [partners.{name}]"
            ))
        })?;
        let (presented, identity) = match &overrides.identity {
            Some(identity) => identity.clone().unzip(),
            None => {
                let key = directory.key_for(Usage::Tls, partner);
                let identity = certified(key.certificate(), key.chain(), key.private_key());
                (Some(key.certificate().fingerprint()), Some(identity))
            }
        };
        let connector = PinnedConnector::new(&pins, identity).map_err(CallError::configuration)?;
        let config = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .proxy(proxy(
                partner
                    .backchannel()
                    .proxy
                    .as_ref()
                    .unwrap_or(&settings.proxy),
            )?)
            .user_agent("tessera")
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_global(Some(
                overrides
                    .timeout
                    .unwrap_or(settings.call_timeout.get().unsigned_abs()),
            ))
            .max_idle_connections(IDLE_CONNECTIONS)
            .max_idle_connections_per_host(IDLE_CONNECTIONS)
            .build();
        let chain = ConnectProxyConnector::default()
            .chain(TcpConnector::default())
            .chain(connector.clone());
        let agent = Agent::with_parts(config, chain, RecentAnswer::default());
        let delegated = overrides
            .grant
            .as_ref()
            .map(|grant| Delegated::new(grant, directory, agent.clone(), clock.clone()));
        Ok(Self {
            delegated: delegated.transpose()?,
            partner: name.to_owned(),
            max_bytes: settings.max_message_bytes.get() as usize,
            generation: directory.generation(),
            url: url.clone(),
            ping_url: url.join(PING_PATH).map_err(CallError::configuration)?,
            messages_url: url.join(MESSAGES_PATH).map_err(CallError::configuration)?,
            pins,
            presented,
            connector,
            agent,
        })
    }

    pub(super) fn is_current(&self, directory: &Directory, pins: &[Fingerprint]) -> bool {
        self.generation == directory.generation() && self.pins == pins
    }

    /// Posts the message `body`, or without one asks for a ping.
    pub(super) fn exchange(&self, body: Option<&[u8]>) -> Result<Response, CallError> {
        let url = body.map_or(&self.ping_url, |_| &self.messages_url);
        // A server may close a pooled connection just as we use it. Sending again is safe: a pull
        // changes nothing, and a push is known by its id.
        let used_before = self.connector.last_shown().is_some();
        let sent = match self.send(url, body) {
            Err(Unsent::Network(ureq::Error::Io(error))) if used_before && is_hang_up(&error) => {
                self.send(url, body)
            }
            sent => sent,
        };
        sent.map_err(|unsent| match unsent {
            Unsent::Network(error) => self.explain(error),
            Unsent::Ours(error) => error,
        })
    }

    fn send(&self, url: &Endpoint, body: Option<&[u8]>) -> Result<Response, Unsent> {
        let response = match (body, &self.delegated) {
            (Some(body), Some(delegated)) => return delegated.post(url, body),
            (Some(body), None) => self
                .agent
                .post(url.url().as_str())
                .content_type(CONTENT_TYPE)
                .send(body),
            (None, _) => self.agent.get(url.url().as_str()).call(),
        };
        let mut response = response.map_err(Unsent::Network)?;
        let (status, incoming) = (response.status().as_u16(), response.body_mut());
        let declared = incoming.content_length().unwrap_or(0);
        let mut body = Vec::with_capacity(declared.min(RESERVED_BYTES) as usize);
        let mut reader = incoming
            .with_config()
            .limit(self.max_bytes as u64 + 1)
            .reader();
        let read = reader.read_to_end(&mut body);
        read.map_err(|error| Unsent::Network(error.into()))?;
        Ok(Response { status, body })
    }

    pub(super) fn server_certificate(&self) -> Result<Fingerprint, CallError> {
        self.connector
            .last_shown()
            .ok_or_else(|| self.unreachable("no handshake has succeeded"))
    }

    pub(super) fn they_refused(&self, detail: impl Display) -> CallError {
        let (partner, presented) = (self.partner.clone(), self.presented);
        CallError::TheyRefused {
            partner,
            presented,
            detail: detail.to_string(),
        }
    }

    /// Tells our refusal from theirs, and both from a network that failed.
    fn explain(&self, error: ureq::Error) -> CallError {
        let tls = match &error {
            ureq::Error::Io(io) => io
                .get_ref()
                .and_then(|inner| inner.downcast_ref::<rustls::Error>()),
            ureq::Error::BodyExceedsLimit(_) => {
                let detail = format!(
                    "it is larger than `max_message_bytes`, which is {}",
                    self.max_bytes
                );
                return CallError::bad_reply(&self.partner, detail);
            }
            _ => None,
        };
        let partner = self.partner.clone();
        match tls {
            Some(rustls::Error::InvalidCertificate(CertificateError::Other(other))) => {
                match other.0.downcast_ref() {
                    Some(&Unpinned(seen)) => CallError::WeRefused {
                        partner,
                        seen,
                        expected: self.pins.clone(),
                    },
                    None => self.unreachable(error),
                }
            }
            Some(rustls::Error::InvalidCertificate(_)) => CallError::Impostor { partner },
            Some(rustls::Error::AlertReceived(alert)) if concerns_our_certificate(*alert) => {
                self.they_refused(format!("TLS alert {alert:?}"))
            }
            Some(other) => self.unreachable(format!("TLS failed: {other}")),
            None => match error {
                ureq::Error::Io(error) => self.unreachable(error),
                error => self.unreachable(error),
            },
        }
    }

    fn unreachable(&self, cause: impl Display) -> CallError {
        let through = self
            .agent
            .config()
            .proxy()
            .map(|it| format!(" (through the proxy {})", it.host()));
        let cause = format!("{cause}{}", through.unwrap_or_default());
        CallError::Unreachable {
            partner: self.partner.clone(),
            url: self.url.to_string(),
            cause,
        }
    }
}

/// RFC 8446, section 6.2. TLS 1.2 has no alert of its own for a missing certificate and uses
/// `handshake_failure`, which also means a lack of common algorithms and so is left out.
fn concerns_our_certificate(alert: Alert) -> bool {
    matches!(
        alert,
        Alert::AccessDenied
            | Alert::BadCertificate
            | Alert::CertificateExpired
            | Alert::CertificateRequired
            | Alert::CertificateRevoked
            | Alert::CertificateUnknown
            | Alert::DecryptError
            | Alert::UnknownCA
            | Alert::UnsupportedCertificate
    )
}

/// Only the configured proxy is used, never one from the environment.
fn proxy(setting: &Proxy) -> Result<Option<ureq::Proxy>, CallError> {
    let Some(url) = setting.url() else {
        return Ok(None);
    };
    let decoded = |part| percent_decode_str(part).decode_utf8_lossy();
    let mut proxy = ureq::Proxy::builder(ProxyProtocol::Http)
        .host(url.host_str().unwrap_or_default())
        .port(url.port().unwrap_or(80));
    if let Some(password) = url.password() {
        proxy = proxy
            .username(&decoded(url.username()))
            .password(&decoded(password));
    }
    // A character that ends the authority of ureq's own URL would send us to another host.
    let proxy = proxy
        .build()
        .ok()
        .filter(|built| Some(built.host()) == url.host_str());
    let unusable = "the proxy's user name or password holds a character that cannot be sent, such as / ? # or a space";
    proxy
        .map(Some)
        .ok_or_else(|| CallError::configuration(unusable))
}

/// The agent's own `Debug` would show the proxy's password.
impl fmt::Debug for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Link")
            .field("url", &self.url)
            .field("pins", &self.pins)
            .finish_non_exhaustive()
    }
}
