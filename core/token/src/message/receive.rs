//! Taking a SAML message out of a query or a form, and finding out who sent it.

use std::io::Read as _;

use flate2::read::DeflateDecoder;
use jiff::Timestamp;
use percent_encoding::percent_decode_str;
use tessera_keyring::{Directory, Endpoint, Partner, Role};
use tessera_xml::signature::algorithm_from_uri;
use tessera_xml::{Document, Element, Quoted, base64};

use super::{Inbound, LIFETIME, MAX_MESSAGE_BYTES, Received};
use crate::Fault;
use crate::claims::{is_id, later};
use crate::form::{RELAY_STATE, form_field, limit, relay_state};
use crate::formats::saml::{self, REQUEST_FIELD, RESPONSE_FIELD};
use crate::statement::require_version;
use crate::trust::{self, Verified};

/// A message whose sender, address and age have been checked; `None` if there is no SAML message
/// at all. A signature that is present must hold, under a key of the sender's `role`.
pub(super) fn receive<'d>(
    inbound: Inbound<'_>,
    our_url: &Endpoint,
    role: Role,
    must_sign: fn(&Partner) -> bool,
    directory: &'d Directory,
    now: Timestamp,
) -> Result<Option<(&'d Partner, Received<Document>)>, Fault> {
    let Some(document) = parse(inbound)? else {
        return Ok(None);
    };
    let root = document.root();
    let partner = trust::partner(directory, &saml::issuer(root)?)?;
    let signature = match inbound {
        Inbound::Query(query) => verify_query(query, partner, role, now)?,
        Inbound::Form(_) => trust::verify(root, partner, role, now)?,
    };
    match signature {
        Some(signature) => {
            trust::require_policy(partner, signature.needs, signature.certificate, now)?
        }
        None if must_sign(partner) => {
            return Err(trust::bad_signature(
                partner,
                role,
                "the message is not signed",
            ));
        }
        None => {}
    }

    // Bindings, section 3.4.5.2: without it, a signed message could be taken to another site.
    let destination = root.attribute("Destination");
    if signature.is_some() || destination.is_some() {
        trust::require_url(our_url, destination)?;
    }
    let issued_at = root.required_time("IssueInstant")?;
    let until =
        later(issued_at, LIFETIME).min(root.time("NotOnOrAfter")?.unwrap_or(Timestamp::MAX));
    trust::require_period(partner, issued_at, until, now)?;

    let received = Received {
        partner: partner.name().to_owned(),
        message: document,
        relay_state: relay_state(inbound.bytes())?,
        issued_at,
        expires_at: later(until, partner.skew()),
    };
    Ok(Some((partner, received)))
}

impl Received<Document> {
    pub(super) fn carrying<M>(self, message: M) -> Received<M> {
        Received {
            partner: self.partner,
            message,
            relay_state: self.relay_state,
            issued_at: self.issued_at,
            expires_at: self.expires_at,
        }
    }
}

impl<'a> Inbound<'a> {
    pub(super) fn bytes(self) -> &'a [u8] {
        match self {
            Self::Query(query) => query.as_bytes(),
            Self::Form(body) => body,
        }
    }
}

/// An id that we shall write back in `InResponseTo`, where the schema wants an XML name.
pub(super) fn check_id(id: &str) -> Result<String, Fault> {
    if is_id(id) {
        return Ok(id.to_owned());
    }
    Err(Fault::malformed(format!(
        "the id {} is not an XML name of up to 256 ASCII characters",
        Quoted(id)
    )))
}

pub(super) fn id_of(message: Element<'_>) -> Result<String, Fault> {
    check_id(message.required_attribute("ID")?)
}

fn parse(inbound: Inbound<'_>) -> Result<Option<Document>, Fault> {
    limit(inbound.bytes(), MAX_MESSAGE_BYTES)?;
    let Some(value) = form_field(inbound.bytes(), &[REQUEST_FIELD, RESPONSE_FIELD])? else {
        return Ok(None);
    };
    let bytes = base64::decode(value.as_bytes())
        .ok_or_else(|| Fault::malformed("the message is not base64"))?;
    let document = match inbound {
        Inbound::Query(_) => Document::parse(&inflate(&bytes)?)?,
        Inbound::Form(_) => Document::parse(&bytes)?,
    };
    document.require_unique_ids()?;
    require_version(document.root(), saml::VERSION)?;
    Ok(Some(document))
}

fn inflate(deflated: &[u8]) -> Result<Vec<u8>, Fault> {
    let mut xml = Vec::new();
    DeflateDecoder::new(deflated)
        .take(MAX_MESSAGE_BYTES as u64 + 1)
        .read_to_end(&mut xml)
        .map_err(|_| Fault::malformed("the message is not compressed with DEFLATE"))?;
    limit(&xml, MAX_MESSAGE_BYTES)?;
    Ok(xml)
}

/// Bindings, section 3.4.4.1. URL-encoding is not canonical, so the pairs are taken as they came.
fn verify_query<'d>(
    query: &str,
    partner: &'d Partner,
    role: Role,
    now: Timestamp,
) -> Result<Option<Verified<'d>>, Fault> {
    let bad = |problem: String| trust::bad_signature(partner, role, problem);
    let field = |name| form_field(query.as_bytes(), &[name]);
    let (uri, value) = match (field("SigAlg")?, field("Signature")?) {
        (None, None) => return Ok(None),
        (Some(uri), Some(value)) => (uri, value),
        _ => return Err(bad("SigAlg and Signature must come together".to_owned())),
    };
    let algorithm = algorithm_from_uri(&uri)
        .ok_or_else(|| bad(format!("the algorithm {} is not accepted", Quoted(&uri))))?;
    let value = base64::decode(value.as_bytes())
        .ok_or_else(|| bad("the signature is not base64".to_owned()))?;

    // Names are matched after decoding, as `form_field` matches them: else `Relay%53tate` would
    // be read without having been signed.
    let raw_pair = |wanted: &str| {
        query.split('&').find(|pair| {
            let name = pair.split_once('=').map_or(*pair, |(name, _)| name);
            percent_decode_str(name).eq(wanted.bytes())
        })
    };
    let pairs: Vec<_> = [REQUEST_FIELD, RESPONSE_FIELD, RELAY_STATE, "SigAlg"]
        .into_iter()
        .filter_map(raw_pair)
        .collect();
    let signed = pairs.join("&");
    // The bindings do not say which form an ECDSA signature takes here, and both are in use.
    let certificate = trust::signing_pins(partner, role, now)
        .into_iter()
        .find(|pin| {
            let key = pin.public_key();
            key.verify(algorithm, signed.as_bytes(), &value).is_ok()
                || key.verify_der(algorithm, signed.as_bytes(), &value).is_ok()
        });
    let certificate =
        certificate.ok_or_else(|| bad("no pinned certificate verifies the query".to_owned()))?;
    Ok(Some(Verified {
        certificate,
        needs: algorithm.needs().into_iter().collect(),
    }))
}
