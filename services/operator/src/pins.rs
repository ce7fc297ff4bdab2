//! Confirming, approving and removing partners' pins.

use jiff::Timestamp;
use tessera_keyring::{
    Announcement, Certificate, Editor, Fingerprint, Partner, PinOptions, Profile, Usage,
};
use tessera_metadata::Imported;

use crate::changes::{self, Change};
use crate::{Failure, Result};

/// What a partner sent.
#[derive(Debug)]
pub enum Offer {
    /// Its metadata.
    Metadata(Box<Imported>),
    /// A bare certificate.
    Certificate(Certificate),
}

impl Offer {
    /// The file's own fingerprint is not shown: it is to come from the partner, not from here.
    pub fn check(&self, given: Fingerprint) -> Result {
        let advice = match self {
            Self::Metadata(imported) if imported.is_confirmed_by(given) => return Ok(()),
            Self::Certificate(certificate) if certificate.fingerprint() == given => return Ok(()),
            Self::Metadata(imported)
                if imported
                    .profile
                    .certificates
                    .iter()
                    .any(|(_, certificate)| certificate.fingerprint() == given) =>
            {
                "That is the fingerprint of just one of its certificates. Confirm the fingerprint of the whole, or each certificate on the sheet"
            }
            _ => {
                "Either it was misheard, or this is not the file that the partner sent. Compare sheets with them"
            }
        };
        Err(Failure::refused(format!(
            "the fingerprint does not match, and nothing was changed. {advice} (`certtool sheet FILE`)."
        )))
    }
}

/// Pins certificates that `name` has announced, beside its earlier ones.
pub fn approve(
    editor: &mut Editor,
    name: &str,
    chosen: &[Announcement],
    confirmed_by: &str,
) -> Result {
    let directory = editor.preview()?;
    let partner = directory.partner(name)?;
    let mut profile = Profile::new(partner.id());
    for Announcement {
        usage,
        certificate,
        signed_by,
        ..
    } in chosen
    {
        profile.certificates.push((*usage, certificate.clone()));
        // A key can vouch for a successor in its own role only.
        let mut pins = partner.pins().iter();
        let signer =
            pins.find(|pin| pin.usage == Usage::Signing && pin.certificate() == Some(signed_by));
        if let Some(role) = signer.and_then(|pin| pin.role) {
            profile.key_roles.insert(certificate.fingerprint(), role);
        }
    }
    editor.pin(
        name,
        &profile,
        &PinOptions::confirmed_by(confirmed_by).keep_others(),
    )?;
    Ok(())
}

/// Removes the certificate whose fingerprint starts so, or with none the whole partner. Only with
/// `force` does a partner lose its last usable certificate for some use.
pub fn unpin(
    editor: &mut Editor,
    name: &str,
    fingerprint: Option<&str>,
    force: bool,
) -> Result<Vec<Change>> {
    let before = editor.preview()?;
    let old = before.partner(name)?;
    let pinned = old.pins().iter().map(|pin| pin.fingerprint());
    let fingerprint = fingerprint.map(|text| complete(text, pinned)).transpose()?;
    editor.unpin(name, fingerprint)?;
    let after = editor.preview()?;
    let is_lost = |usage: &Usage| {
        has_usable(old, *usage)
            && after
                .partner(name)
                .is_ok_and(|new| !has_usable(new, *usage))
    };
    if let Some(usage) = Usage::ALL.into_iter().find(is_lost).filter(|_| !force) {
        return Err(Failure::refused(format!(
            "this would lock `{name}` out: it is their last usable {usage} certificate; pin the next one first, or add --force"
        )));
    }
    Ok(changes::between(&before, &after, name))
}

fn has_usable(partner: &Partner, usage: Usage) -> bool {
    partner
        .certificates(usage)
        .any(|certificate: &Certificate| partner.admits(certificate, Timestamp::now()).is_ok())
}

/// A whole fingerprint, or the one among `known` that starts with `text`.
pub fn complete(text: &str, known: impl Iterator<Item = Fingerprint>) -> Result<Fingerprint> {
    let whole = text.parse::<Fingerprint>();
    let digits = text.to_lowercase().replace([':', ' '], "");
    if whole.is_ok()
        || !(8..40).contains(&digits.len())
        || !digits.chars().all(|c| c.is_ascii_hexdigit())
    {
        return Ok(whole?);
    }
    let mut matches: Vec<_> = known
        .filter(|fingerprint| fingerprint.to_string().starts_with(&digits))
        .collect();
    matches.sort();
    matches.dedup();
    match matches[..] {
        [fingerprint] => Ok(fingerprint),
        _ => Err(Failure::usage(format!(
            "{} certificates have a fingerprint that starts with {digits}; see `certtool status`",
            matches.len()
        ))),
    }
}
