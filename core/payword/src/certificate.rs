//! A token service's word that a key belongs to a client.

use std::fmt;
use std::str::FromStr;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tessera_keyring::{Directory, PublicKey, Usage};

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
    #[doc(hidden)]
    pub fn is_meant_by(text: &str) -> bool {
        text.trim_start().starts_with("tessera-client-")
    }

    /// The expiry that it states, unchecked.
    pub fn expires(&self) -> Timestamp {
        self.0.payload.expires
    }

    /// Checks it at the circulator, which trusts itself and the partners in `token_services`.
    #[doc(hidden)]
    pub fn verify(&self, directory: &Directory, now: Timestamp) -> Result<Vouched, Refusal> {
        let body = &self.0.payload;
        let service = if body.issuer == directory.id() {
            let ours = directory
                .keys(Usage::Signing)
                .iter()
                .map(|key| key.certificate());
            self.0.verify(
                ours.filter(|ours| ours.is_valid_at(now))
                    .map(|ours| ours.public_key()),
            )?;
            ""
        } else {
            let services = &directory.metering().token_services;
            let partner = directory
                .partner_by_id(&body.issuer)
                .filter(|partner| services.iter().any(|name| name == partner.name()))
                .ok_or_else(|| Refusal::UnknownIssuer {
                    issuer: body.issuer.clone(),
                })?;
            let pins = partner.certificates(Usage::Signing);
            self.0.verify(
                pins.filter(|pin| partner.admits(pin, now).is_ok())
                    .map(|pin| pin.public_key()),
            )?;
            partner.name()
        };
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
        Vouched::new(service, &body.user, key, body.expires)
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
        // No service can name another's account: all before the first `/` is the service.
        let plain = service.is_empty() && !user.contains('/');
        let account = if plain {
            user.to_owned()
        } else {
            format!("{service}/{user}")
        };
        Ok(Self {
            account,
            key,
            until,
        })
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
