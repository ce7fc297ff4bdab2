//! A pull about a user, checked as a proof of delegated authority.
//!
//! A hand-off grants "this provider quoting this user" the tag `(pull OPERATIONS FIELDS)` until the
//! session ends. The bank issues that grant and also checks it, so it is drawn from the session's
//! record and is never signed. The provider speaks through its pinned TLS channel. A subcontractor
//! brings the rest of the chain, from the provider's signing key to its own request.

use std::borrow::Cow;

use jiff::Timestamp;
use tessera_delegation::{HandoffGrant, Principal, Query, Tag, Trust};
use tessera_keyring::Fingerprint;
use tessera_signed_http::{Gate, Refusal, Spoken};
use tessera_store::Handoff;

use super::checks::Call;
use crate::{Fault, FaultCode};

/// Stands in for the fields of a pull that has none, since an empty set would ask for nothing.
const NO_FIELD: &str = "";

/// How a request speaks for its partner.
pub(super) enum Speaker<'a> {
    /// It came over TLS with this pinned certificate.
    Channel(Fingerprint),
    /// It is the subject of a proof that starts at the partner's signing key.
    Subcontractor(&'a Gate, Box<Spoken>),
}

impl<'a> Call<'a> {
    /// A subcontractor learns nothing about any user but the one that its proof quotes.
    pub(super) fn require_same_user(&mut self, speaker: &Speaker<'_>) -> Result<(), Fault> {
        let Speaker::Subcontractor(_, spoken) = speaker else {
            return Ok(());
        };
        let proof = spoken.proof().proof();
        self.found.delegation = Some(proof.summary(self.node.authority.current().names()));
        let named = self
            .envelope
            .header
            .subject
            .as_ref()
            .map(|subject| Principal::user(self.directory.id(), subject));
        match (proof.claim().issuer.as_quoting(), named) {
            (Some((_, quoted)), Some(named)) if quoted.is(&named) => Ok(()),
            _ => Err(Fault::new(
                FaultCode::Denied,
                "the proof quotes another user than the request names",
            )),
        }
    }

    /// The fields that a pull names, or else all that its speaker may have.
    pub(super) fn requested_fields(&self, speaker: &Speaker<'_>) -> Cow<'a, [String]> {
        let (named, released) = (&self.envelope.header.fields, self.partner.release());
        match speaker {
            _ if !named.is_empty() => named.into(),
            Speaker::Channel(_) => released.into(),
            Speaker::Subcontractor(_, spoken) => {
                let granted = &spoken.proof().proof().claim().tag;
                let covered =
                    |field: &&String| granted.covers(&self.wanted(std::slice::from_ref(field)));
                released
                    .iter()
                    .filter(|field| covered(field).unwrap_or(false))
                    .cloned()
                    .collect()
            }
        }
    }

    /// Requires a chain from us, through this session, to the speaker, that covers the pull.
    pub(super) fn prove(
        &mut self,
        speaker: Speaker<'_>,
        session: &Handoff,
        fields: &[String],
    ) -> Result<(), Fault> {
        let (trust, wanted) = (self.node.authority.current(), self.wanted(fields));
        let grant = self.grant(&trust, session.expires);
        let authorized = match speaker {
            Speaker::Channel(certificate) => {
                let proof = grant.over_tls(certificate).map_err(Fault::internal)?;
                let channel = &proof.proof().claim().subject;
                let query = Query::new(
                    channel,
                    trust.issuers(),
                    &wanted,
                    self.now,
                    trust.revocations(),
                );
                proof.authorize(&query).map_err(|denial| {
                    let unreleased = self.check_released(fields).err();
                    unreleased.unwrap_or_else(|| fault_of(denial.into()))
                })?
            }
            Speaker::Subcontractor(gate, spoken) => {
                let whole = grant
                    .through(spoken.proof(), self.now)
                    .map_err(|error| fault_of(error.into()))?;
                self.found.delegation = Some(whole.proof().summary(trust.names()));
                let admitted = gate
                    .admit_with(*spoken, &whole, &wanted)
                    .map_err(fault_of)?;
                self.found.authentication_info = admitted.authentication_info().map(str::to_owned);
                admitted.authorized().clone()
            }
        };
        self.found.proof = Some((authorized, trust));
        Ok(())
    }

    /// The fault that a subcontractor's proof would earn even with a live session. It gets that one
    /// in place of `no_session`, or a spent grant would still tell when the user is signed in.
    pub(super) fn shortfall(&self, speaker: &Speaker<'_>) -> Option<Fault> {
        let Speaker::Subcontractor(_, spoken) = speaker else {
            return None;
        };
        let (trust, wanted) = (
            self.node.authority.current(),
            self.wanted(&self.requested_fields(speaker)),
        );
        let check = || {
            let whole = self
                .grant(&trust, Timestamp::MAX)
                .through(spoken.proof(), self.now)?;
            let request = &spoken.proof().proof().claim().subject;
            let (issuers, revocations) = (trust.issuers(), trust.revocations());
            let query = Query::new(request, issuers, &wanted, self.now, revocations);
            whole.authorize(&query).map_err(|it| spoken.refusal(it))
        };
        check().err().map(fault_of)
    }

    fn grant<'t>(&self, trust: &'t Trust, ends: Timestamp) -> HandoffGrant<'t>
    where
        'a: 't,
    {
        let operations = Tag::set(self.partner.backchannel().operations.iter().map(Tag::atom));
        let fields = self
            .partner
            .release()
            .iter()
            .map(Tag::atom)
            .chain([Tag::atom(NO_FIELD)]);
        let subject = self.envelope.header.subject.as_deref().unwrap_or_default();
        HandoffGrant::new(
            trust,
            self.partner,
            subject,
            pull(operations, Tag::set(fields)),
            ends,
        )
    }

    fn wanted(&self, fields: &[String]) -> Tag {
        let fields = match fields {
            [] => Tag::atom(NO_FIELD),
            fields => Tag::set(fields.iter().map(Tag::atom)),
        };
        pull(Tag::atom(&self.envelope.header.operation), fields)
    }
}

fn pull(operations: Tag, fields: Tag) -> Tag {
    Tag::list([Tag::atom("pull"), operations, fields])
}

pub(super) fn fault_of(refusal: Refusal) -> Fault {
    match refusal.status() {
        401 => Fault::new(FaultCode::ProofRequired, refusal),
        503 => Fault::unavailable(refusal),
        _ => Fault::new(FaultCode::Denied, refusal),
    }
}
