//! Whom a grant is for.

use jiff::Timestamp;
use tessera_cli::{Failure, Result};
use tessera_delegation::{Principal, Trust};
use tessera_keyring::{Bundle, Fingerprint, Usage};

#[derive(Debug, clap::Args)]
#[group(required = true, multiple = false)]
pub(super) struct Recipient {
    /// A partner; the grant is to its pinned signing key
    #[arg(long, value_name = "NAME")]
    pub(super) to: Option<String>,
    /// A key that is not pinned: a certificate, public key or metadata file, or the key's hash as the agent shows it
    #[arg(long, value_name = "FILE|HASH")]
    to_key: Option<String>,
    /// A group of your own. Extending the proof with --proof then adds a member
    #[arg(long, value_name = "NAME")]
    to_group: Option<String>,
    /// Any principal, as an S-expression, such as '(channel unix 1000)'
    #[arg(long, value_name = "SEXP")]
    to_principal: Option<Principal>,
}

impl Recipient {
    pub(super) fn principal(&self, trust: &Trust, now: Timestamp) -> Result<Principal> {
        match (&self.to, &self.to_key, &self.to_group) {
            (Some(partner), ..) => pinned(trust, partner, now),
            (_, Some(key), _) => unpinned(key),
            (.., Some(group)) => Ok(trust.primary().name(group)?),
            _ => Ok(self
                .to_principal
                .clone()
                .ok_or("say whom the grant is for, with --to")?),
        }
    }
}

fn pinned(trust: &Trust, name: &str, now: Timestamp) -> Result<Principal> {
    let partner = trust.directory().partner(name)?;
    let mut usable = partner
        .certificates(Usage::Signing)
        .filter(|pin| partner.admits(pin, now).is_ok());
    let pin = usable.next().ok_or_else(|| {
        Failure::usage(format!(
            "partner `{name}` has no usable signing certificate; `certtool status` says why"
        ))
    })?;
    if usable.next().is_some() {
        eprintln!(
            "note: `{name}` has several signing certificates. This grant is to {}; --to-key chooses another.",
            pin.fingerprint()
        );
    }
    Ok(pin.into())
}

fn unpinned(key: &str) -> Result<Principal> {
    if let Ok(hash) = key.parse::<Fingerprint>() {
        return Ok(Principal::key_hash(hash));
    }
    let bare = Bundle::read(key, None)
        .ok()
        .and_then(|bundle| bundle.public_key().ok().map(Principal::from));
    bare.map_or_else(
        || Ok(Principal::from(&super::read_certificate(key.as_ref())?)),
        Ok,
    )
}
