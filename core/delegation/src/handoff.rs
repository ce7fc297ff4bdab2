//! The grant that a hand-off implies.

use jiff::Timestamp;
use tessera_keyring::{Fingerprint, Partner, Usage};

use crate::{Error, Grant, Principal, Tag, Trust, Validity, Verified};

/// "This provider quoting this user speaks for us regarding what is released, until the session ends."
///
/// The institution is both the issuer and the verifier, so the grant is an assumption drawn from its
/// own records and costs no signature. The provider may pass it on only with `may_delegate = true`.
#[derive(Clone, Debug)]
pub struct HandoffGrant<'a> {
    trust: &'a Trust,
    provider: &'a Partner,
    user: Principal,
    released: Tag,
    validity: Validity,
}

impl<'a> HandoffGrant<'a> {
    /// The grant for a live hand-off of `subject` to `provider`.
    pub fn new(
        trust: &'a Trust,
        provider: &'a Partner,
        subject: &str,
        released: Tag,
        ends: Timestamp,
    ) -> Self {
        let user = Principal::user(trust.directory().id(), subject);
        Self {
            trust,
            provider,
            user,
            released,
            validity: Validity::until(ends),
        }
    }

    /// A proof for the provider's own request over TLS with the pinned certificate `seen`. Its subject
    /// is that channel quoting the user.
    pub fn over_tls(&self, seen: Fingerprint) -> Result<Verified, Error> {
        let channel = Principal::channel("tls", &seen.to_string());
        if !self
            .provider
            .certificates(Usage::Tls)
            .any(|pin| pin.fingerprint() == seen)
        {
            return Err(Error::NotPinned {
                principal: channel,
                partner: self.provider.name().into(),
            });
        }
        self.to(&channel)
    }

    /// Puts this grant at the head of `rest`, a proof that starts from one of the provider's pinned
    /// signing keys quoting the user.
    pub fn through(&self, rest: &Verified, now: Timestamp) -> Result<Verified, Error> {
        let start = &rest.proof().claim().issuer;
        let speaker = start.as_quoting().map_or(start, |(speaker, _)| speaker);
        let pins = self
            .provider
            .certificates(Usage::Signing)
            .filter(|pin| self.provider.admits(pin, now).is_ok());
        let unpinned = || Error::NotPinned {
            principal: speaker.clone(),
            partner: self.provider.name().into(),
        };
        let key = pins
            .map(Principal::from)
            .find(|key| key.is(speaker))
            .ok_or_else(unpinned)?;
        self.to(&key)?.then(rest)
    }

    fn to(&self, speaker: &Principal) -> Result<Verified, Error> {
        let grant = Grant::unnumbered(
            self.trust.primary(),
            &speaker.quoting(&self.user)?,
            self.released.clone(),
            self.validity,
        );
        Verified::assume(grant.delegable(self.provider.delegation().may_delegate))
    }
}
