//! A token service's word that a key belongs to a client.

use std::fmt;
use std::str::FromStr;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tessera_keyring::{Certificate, Directory, Fingerprint, Partner, PublicKey, Usage};

use crate::Refusal;
use crate::signed::{Payload, Signed};

/// Says that a key may open chains in a user's name at one circulator. It is no secret: without the
/// key it opens nothing.
#[derive(Clone, Debug)]
pub struct ClientCertificate(Signed<Body>);

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Body {
    issuer: String,
    circulator: String,
    user: String,
    key: String,
    expires: Timestamp,
}

impl Payload for Body {
    const KIND: &str = "tessera-client-1";
    const WHAT: &str = "client certificate";
}

/// A client for whom a token service has vouched.
#[derive(Clone, Debug)]
pub struct Vouched {
    pub(crate) account: String,
    pub(crate) key: PublicKey,
    pub(crate) until: Timestamp,
    user: String,
    /// The certificate of the key that vouched, unless a quorum did.
    signer: Option<Fingerprint>,
    /// The id of the partner that vouched, and our name for it.
    partner: Option<(String, String)>,
}

impl ClientCertificate {
    /// Vouches for `user` with the directory's signing key, at the circulator with that id: a
    /// partner's, or the directory's own.
    pub fn issue(
        directory: &Directory,
        circulator: &str,
        user: &str,
        key: &PublicKey,
        expires: Timestamp,
    ) -> Result<Self, tessera_keyring::Error> {
        let signer = match directory.partner_by_id(circulator) {
            Some(partner) => directory.key_for(Usage::Signing, partner),
            None => directory.primary_key(Usage::Signing),
        };
        let body = Body {
            issuer: directory.id().to_owned(),
            circulator: circulator.to_owned(),
            user: user.to_owned(),
            key: STANDARD.encode(key.spki()),
            expires,
        };
        Signed::new(body, signer.private_key()).map(Self)
    }

    /// Whether the text claims to be one, rather than a quorum's certificate.
    pub fn is_meant_by(text: &str) -> bool {
        text.trim_start().starts_with("tessera-client-")
    }

    /// The expiry that it states, unchecked.
    pub fn expires(&self) -> Timestamp {
        self.0.payload.expires
    }

    /// Checks it at the circulator, which trusts itself and the partners in `token_services`.
    pub fn verify(&self, directory: &Directory, now: Timestamp) -> Result<Vouched, Refusal> {
        let body = &self.0.payload;
        let partner = self.token_service(directory)?;
        let signer = self.signer(directory, partner, |certificate| match partner {
            Some(partner) => partner.admits(certificate, now).is_ok(),
            None => certificate.is_valid_at(now),
        })?;
        if body.circulator != directory.id() {
            let (found, expected) = (body.circulator.clone(), directory.id().to_owned());
            return Err(Refusal::WrongAudience {
                what: Body::WHAT,
                found,
                expected,
            });
        }
        if now >= body.expires {
            return Err(Refusal::Expired {
                what: Body::WHAT,
                expired_at: body.expires,
                now,
            });
        }
        let key = STANDARD
            .decode(&body.key)
            .ok()
            .and_then(|spki| PublicKey::from_spki(&spki).ok());
        let key =
            key.ok_or_else(|| Refusal::malformed(Body::WHAT, "its key is not a public key"))?;
        let service = partner.map_or("", Partner::name);
        Ok(Vouched {
            signer: Some(signer),
            partner: partner.map(|partner| (partner.id().to_owned(), partner.name().to_owned())),
            ..Vouched::new(service, &body.user, key, body.expires)?
        })
    }

    /// The id of the token service that it names, unchecked.
    pub fn issuer(&self) -> &str {
        &self.0.payload.issuer
    }

    /// Whether a certificate that was accepted earlier is still to be believed: its issuer is a token
    /// service, and its [signer](Vouched::signer) is not revoked. A key that was only rolled over
    /// withdraws nothing. Where the signer is not on record, a present key must have signed.
    pub fn stands(&self, directory: &Directory, signer: Option<Fingerprint>) -> bool {
        self.token_service(directory)
            .is_ok_and(|partner| match signer {
                Some(signer) => !directory.is_revoked(&signer),
                None => self.signer(directory, partner, |_| true).is_ok(),
            })
    }

    /// The partner that it names as its issuer, or nothing if it names the circulator itself.
    fn token_service<'d>(&self, directory: &'d Directory) -> Result<Option<&'d Partner>, Refusal> {
        if self.issuer() == directory.id() {
            return Ok(None);
        }
        let services = &directory.metering().token_services;
        directory
            .partner_by_id(self.issuer())
            .filter(|partner| services.iter().any(|name| name == partner.name()))
            .map(Some)
            .ok_or_else(|| Refusal::UnknownIssuer {
                issuer: self.issuer().to_owned(),
            })
    }

    /// Which of the partner's certificates, or else of ours, is `fit` and signed it.
    fn signer(
        &self,
        directory: &Directory,
        partner: Option<&Partner>,
        fit: impl Fn(&Certificate) -> bool,
    ) -> Result<Fingerprint, Refusal> {
        let signed = |it: &&Certificate| fit(it) && self.0.verify(it.public_key()).is_ok();
        let found = match partner {
            Some(partner) => partner.certificates(Usage::Signing).find(signed),
            None => {
                let ours = directory.keys(Usage::Signing).iter();
                ours.map(|key| key.certificate()).find(signed)
            }
        };
        found
            .map(Certificate::fingerprint)
            .ok_or(Refusal::BadSignature { what: Body::WHAT })
    }
}

impl Vouched {
    /// Records what the caller has checked: that `service` says `key` is `user`'s until that time.
    /// `service` holds no `/`, and is empty for the circulator's own organisation.
    pub fn new(
        service: &str,
        user: &str,
        key: PublicKey,
        until: Timestamp,
    ) -> Result<Self, Refusal> {
        Self::check_user(user)?;
        Ok(Self {
            account: account(service, user),
            key,
            until,
            user: user.to_owned(),
            signer: None,
            partner: None,
        })
    }

    /// The same client, with `prefix` in its account in place of the service's name.
    #[must_use]
    pub fn with_prefix(self, prefix: &str) -> Self {
        Self {
            account: account(prefix, &self.user),
            ..self
        }
    }

    /// The id and the name of the partner that vouched, if a partner did.
    pub fn partner(&self) -> Option<(&str, &str)> {
        let (id, name) = self.partner.as_ref()?;
        Some((id, name))
    }

    /// The certificate of the key that signed a [`ClientCertificate`].
    pub fn signer(&self) -> Option<Fingerprint> {
        self.signer
    }

    /// Refuses a name that could not be stored, or sent to a provider as XML.
    pub fn check_user(user: &str) -> Result<(), Refusal> {
        let unfit = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
        if user.is_empty() || user.len() > 512 || user.contains(unfit) {
            return Err(Refusal::malformed(
                "user's name",
                "it must have 1 to 512 bytes and no control character",
            ));
        }
        Ok(())
    }

    /// The client's name in the ledger: `alice`, or `SERVICE/alice` if another service vouched.
    pub fn account(&self) -> &str {
        &self.account
    }
}

/// No service can name another's account: all before the first `/` is the service.
fn account(service: &str, user: &str) -> String {
    if service.is_empty() && !user.contains('/') {
        user.to_owned()
    } else {
        format!("{service}/{user}")
    }
}

impl FromStr for ClientCertificate {
    type Err = Refusal;

    fn from_str(text: &str) -> Result<Self, Refusal> {
        Signed::parse(text).map(Self)
    }
}

impl fmt::Display for ClientCertificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.text())
    }
}
