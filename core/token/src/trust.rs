//! Checks against the trust directory, shared by every format and message.

use jiff::Timestamp;
use tessera_keyring::{
    Allowance, Allowances, Certificate, Directory, Endpoint, Format, OwnKey, Partner, Unfit, Usage,
};
use tessera_xml::encryption::{DecryptError, Encrypted};
use tessera_xml::signature::Signature;
use tessera_xml::{Document, Element, Quoted};

use crate::Fault;
use crate::claims::later;

/// A signature that one of a partner's pins verified.
#[derive(Clone, Copy)]
pub(crate) struct Verified<'d> {
    pub(crate) certificate: &'d Certificate,
    pub(crate) needs: Allowances,
}

/// Whom a ciphertext may be from, as far as can be told before it is opened.
#[derive(Clone, Copy)]
pub(crate) enum Sender<'d> {
    Named(&'d Partner),
    AnyThat(fn(&Partner) -> bool),
}

pub(crate) fn partner<'d>(directory: &'d Directory, id: &str) -> Result<&'d Partner, Fault> {
    directory
        .partner_by_id(id)
        .ok_or_else(|| Fault::UnknownIssuer {
            issuer: id.to_owned(),
        })
}

/// The partner's signing pins. Those in date come first, as a renewed certificate may keep its key.
pub(crate) fn signing_pins(partner: &Partner, now: Timestamp) -> Vec<&Certificate> {
    let mut pins: Vec<_> = partner.certificates(Usage::Signing).collect();
    pins.sort_by_key(|pin| partner.admits(pin, now).is_err());
    pins
}

/// Verifies the signature of this very element, if it has one.
pub(crate) fn verify<'d>(
    element: Element<'_>,
    partner: &'d Partner,
    now: Timestamp,
) -> Result<Option<Verified<'d>>, Fault> {
    let bad = |problem: &dyn std::fmt::Display| {
        bad_signature(partner, format!("on the {}, {problem}", element.name()))
    };
    let Some(signature) = Signature::of(element).map_err(|error| bad(&error))? else {
        return Ok(None);
    };
    let pins = signing_pins(partner, now);
    let certificate = signature
        .verify(pins.iter().copied())
        .map_err(|error| bad(&error))?;
    Ok(Some(Verified {
        certificate,
        needs: signature.needs(),
    }))
}

pub(crate) fn bad_signature(partner: &Partner, problem: impl Into<String>) -> Fault {
    Fault::BadSignature {
        partner: partner.name().to_owned(),
        problem: problem.into(),
        pinned: partner
            .certificates(Usage::Signing)
            .map(Certificate::fingerprint)
            .collect(),
    }
}

/// Decrypts an `EncryptedData` element, and says which allowances that needed.
///
/// CBC and PKCS#1 v1.5 can be made into decryption oracles, so they reach no private key unless
/// a possible `sender` has the allowance. The caller must hold the real sender to the returned
/// allowances once it is known.
pub(crate) fn decrypt(
    encrypted: &Encrypted<'_>,
    directory: &Directory,
    sender: Sender<'_>,
) -> Result<(Document, Allowances), Fault> {
    let needs = encrypted.needs();
    match sender {
        Sender::Named(partner) => require_allowances(partner, needs)?,
        Sender::AnyThat(could_send) => {
            let admits = |partner| could_send(partner) && lacking(partner, needs).is_empty();
            if !needs.is_empty() && !directory.partners().any(admits) {
                return Err(Fault::Policy {
                    partner: None,
                    needs,
                });
            }
        }
    }

    let keys: Vec<&OwnKey> = if needs.contains(Allowance::Rsa1_5) {
        directory.rsa1_5_keys().collect()
    } else {
        directory.keys(Usage::Encryption).iter().collect()
    };
    match encrypted.decrypt(
        keys.iter()
            .map(|key| (key.certificate(), key.private_key())),
    ) {
        Ok(opened) => {
            let weak_key = opened.certificate.public_key().needs();
            Ok((opened.document, needs.iter().chain(weak_key).collect()))
        }
        Err(DecryptError::KeyUnavailable(cause)) => Err(Fault::KeyUnavailable {
            cause: cause.to_string(),
        }),
        Err(error @ DecryptError::Malformed(_)) => Err(Fault::malformed(error.to_string())),
        Err(_) => Err(Fault::Undecryptable {
            encrypted_to: encrypted.recipients().next(),
            tried: keys
                .iter()
                .map(|key| key.certificate().fingerprint())
                .collect(),
        }),
    }
}

pub(crate) fn union(a: Allowances, b: Allowances) -> Allowances {
    b.iter().fold(a, Allowances::with)
}

/// Holds the partner to `needs`, and its certificate to its dates and strength.
pub(crate) fn require_policy(
    partner: &Partner,
    needs: Allowances,
    certificate: &Certificate,
    now: Timestamp,
) -> Result<(), Fault> {
    let needs = needs
        .iter()
        .chain(certificate.public_key().needs())
        .collect();
    match partner.admits(certificate, now) {
        Err(cause) if !matches!(cause, Unfit::Weak { .. }) || cause.allowance().is_none() => {
            Err(Fault::UnfitCertificate {
                partner: partner.name().to_owned(),
                certificate: certificate.fingerprint(),
                problem: cause.to_string(),
                needs: lacking(partner, needs)
                    .iter()
                    .chain(cause.allowance())
                    .collect(),
            })
        }
        _ => require_allowances(partner, needs),
    }
}

pub(crate) fn require_allowances(partner: &Partner, needs: Allowances) -> Result<(), Fault> {
    match lacking(partner, needs) {
        needs if needs.is_empty() => Ok(()),
        needs => Err(Fault::Policy {
            partner: Some(partner.name().to_owned()),
            needs,
        }),
    }
}

pub(crate) fn require_format(partner: &Partner, found: Format) -> Result<(), Fault> {
    if partner.format() == found {
        return Ok(());
    }
    Err(Fault::WrongFormat {
        partner: partner.name().to_owned(),
        expected: partner.format(),
        found,
    })
}

/// URLs are compared as written, never after normalising.
pub(crate) fn require_url(expected: &Endpoint, found: Option<&str>) -> Result<(), Fault> {
    if found == Some(expected.as_str()) {
        return Ok(());
    }
    Err(Fault::WrongRecipient {
        expected: expected.as_str().to_owned(),
        found: found.map(str::to_owned),
    })
}

/// `from` is included and `until` is not; the partner's skew widens both.
pub(crate) fn require_period(
    partner: &Partner,
    from: Timestamp,
    until: Timestamp,
    now: Timestamp,
) -> Result<(), Fault> {
    let skew = partner.skew();
    if now >= later(until, skew) {
        Err(Fault::Expired {
            expired_at: until,
            now,
            skew,
        })
    } else if later(now, skew) < from {
        Err(Fault::NotYetValid {
            valid_from: from,
            now,
            skew,
        })
    } else {
        Ok(())
    }
}

pub(crate) fn require_same_issuer(partner: &Partner, inner: &str) -> Result<(), Fault> {
    if partner.id() == inner {
        return Ok(());
    }
    let (outer, inner) = (Quoted(partner.id()), Quoted(inner));
    Err(Fault::malformed(format!(
        "the response is from {outer}, but its assertion from {inner}"
    )))
}

fn lacking(partner: &Partner, needs: Allowances) -> Allowances {
    needs
        .iter()
        .filter(|&allowance| !partner.allows(allowance))
        .collect()
}
