//! Signing a grant, and keeping a record of it.

use jiff::{SignedDuration, Timestamp};
use tessera_delegation::{
    Condition, Grant, Principal, Proof, Query, Tag, Trust, Validity, Verified,
};
use tessera_keyring::{Partner, PrivateKey, Usage};

use crate::{Failure, Result, trail};

/// What a new grant is to say.
#[derive(Debug)]
pub struct Terms<'a> {
    /// Whom it is for.
    pub subject: Principal,
    /// The partner whose key that is.
    pub partner: Option<&'a str>,
    /// What it is about.
    pub tag: &'a Tag,
    /// How long it lasts.
    pub length: SignedDuration,
    /// A proof of ours that it extends.
    pub held: Option<Verified>,
    /// An institution, and the subject of a user whom it handed off.
    pub quoting: Option<(&'a Partner, &'a str)>,
    /// Whether the subject may pass it on.
    pub delegable: bool,
    /// Whether other verifiers need a current revocation list of ours.
    pub require_list: bool,
}

/// Gives the whole proof, and notes on what is not as it was asked for.
pub fn issue(trust: &Trust, terms: &Terms<'_>, now: Timestamp) -> Result<(Proof, Vec<String>)> {
    let Terms { subject, tag, .. } = terms;
    if tag.is_nothing() || terms.length.is_zero() {
        return Err(Failure::usage(
            "an empty tag, or a duration of zero, would grant nothing",
        ));
    }
    let (key, issuer) = match &terms.held {
        Some(held) => holder(trust, held, now)?,
        None => signer(trust, terms.partner, terms.quoting)?,
    };
    let validity = Validity::starting(now, terms.length);
    let validity = trust.revocations().after_unpinning(subject, validity);
    let mut grant =
        Grant::new(&issuer, subject, terms.tag.clone(), validity).delegable(terms.delegable);
    if terms.require_list {
        grant = grant.requiring(Condition::CurrentList(key.into()));
    }
    let (link, mut notes) = (grant.sign(key)?, Vec::new());
    let proof = match &terms.held {
        Some(held) => extend(held.proof(), &link, &mut notes)?,
        None => link.clone(),
    };
    let id: String = link.links().iter().map(|it| it.id.to_string()).collect();
    let event = trail::event("grant", "issue")
        .partner(terms.partner)
        .with("grant", id)
        .with("to", subject.to_string())
        .with("tag", tag.to_string())
        .with("valid", validity.to_string());
    trail::record(trust.directory(), event)?;
    // A directory may be mounted read-only.
    if let Err(error) = trust.keep_issued(&link, now) {
        notes.push(format!(
            "only the audit trail has a record of this grant: {error}"
        ));
    }
    Ok((proof, notes))
}

/// During a rollover, the key in use with the recipient. A hand-off's grant is checked against the
/// institution's pins, so there it is the key in use with the institution.
fn signer<'a>(
    trust: &'a Trust,
    recipient: Option<&str>,
    quoting: Option<(&Partner, &str)>,
) -> Result<(&'a PrivateKey, Principal)> {
    let directory = trust.directory();
    let recipient = recipient.and_then(|name| directory.partner(name).ok());
    let partner = quoting.map(|(institution, _)| institution).or(recipient);
    let key = partner.map_or(directory.primary_key(Usage::Signing), |partner| {
        directory.key_for(Usage::Signing, partner)
    });
    let own = Principal::from(key.certificate());
    let issuer = quoting.map_or(Ok(own.clone()), |(institution, subject)| {
        own.quoting(&Principal::user(institution.id(), subject))
    });
    Ok((key.private_key(), issuer?))
}

/// Which of our keys holds the proof, and as which principal.
fn holder<'a>(
    trust: &'a Trust,
    held: &Verified,
    now: Timestamp,
) -> Result<(&'a PrivateKey, Principal)> {
    let claim = held.proof().claim();
    let query = Query::new(
        &claim.subject,
        std::slice::from_ref(&claim.issuer),
        &claim.tag,
        now,
        trust.revocations(),
    );
    if let Err(denial) = held.authorize(&query)
        && matches!(denial.reason(), "expired" | "revoked")
    {
        return Err(Failure::refused(format!(
            "the proof cannot be extended: {}",
            denial.describe(trust.names())
        )));
    }
    let mut keys = trust
        .directory()
        .keys(Usage::Signing)
        .iter()
        .map(|key| key.private_key());
    keys.find_map(|key| Some((key, claim.subject.controlled_by(key.public_key())?)))
        .ok_or_else(|| {
            let (subject, us) = (
                trust.names().describe(&claim.subject),
                trust.names().describe(trust.primary()),
            );
            Failure::refused(format!(
                "the proof is held by {subject}, not by {us}; use its holder's --dir"
            ))
        })
}

fn extend(held: &Proof, link: &Proof, notes: &mut Vec<String>) -> Result<Proof> {
    let longer = held.then(link).map_err(Failure::refused)?;
    let (asked, given) = (link.claim(), longer.claim());
    if given.tag.is_nothing() {
        return Err(Failure::refused(format!(
            "the proof grants {}, which has nothing in common with {}",
            held.claim().tag,
            asked.tag
        )));
    }
    if !held.claim().tag.covers(&asked.tag).unwrap_or(false) {
        notes.push(format!(
            "a link cannot widen a proof, so the result covers only {}",
            given.tag
        ));
    }
    if let Some(end) = given
        .validity
        .end()
        .filter(|end| Some(*end) != asked.validity.end())
    {
        notes.push(format!(
            "the proof that is being extended ends sooner, at {end}"
        ));
    }
    Ok(longer)
}
