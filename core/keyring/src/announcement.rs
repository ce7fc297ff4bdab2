//! Telling another Tessera site about our next certificate.
//!
//! An announcement is signed with the signing key that the partner pins already. It changes no
//! pin: it waits in the receiver's `announced` folder until an operator approves it.

use std::io::ErrorKind;
use std::path::PathBuf;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use der::asn1::{AnyRef, OctetStringRef};
use der::{Decode, Encode, Sequence};
use jiff::{SignedDuration, Timestamp};

use crate::{Certificate, Directory, Error, Partner, Refusal, Usage, disk, load};

/// Sets these signatures apart from everything else the signing key signs, and names the version.
const PURPOSE: &str = "tessera certificate announcement 1";
const FOLDER: &str = "announced";
const MAX_TEXT_LEN: usize = 64 << 10;
const MAX_AGE: SignedDuration = SignedDuration::from_mins(10);

named_enum! {
    /// What has become of an announced certificate.
    #[non_exhaustive]
    pub enum Announced as "announcement state" {
        /// It waits for an operator's approval.
        Waiting = "waiting",
        /// It is pinned.
        Pinned = "pinned",
    }
}

/// A partner's next certificate, waiting for approval.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Announcement {
    /// Whose it is.
    pub partner: String,
    /// What it is for.
    pub usage: Usage,
    /// The certificate.
    pub certificate: Certificate,
    /// The pinned certificate whose key vouched for it.
    pub signed_by: Certificate,
    /// When it was announced.
    pub at: Timestamp,
}

#[derive(Sequence)]
struct Signed<'a> {
    statement: AnyRef<'a>,
    signature: &'a OctetStringRef,
}

#[derive(Sequence)]
struct Statement<'a> {
    purpose: String,
    from: String,
    to: String,
    usage: String,
    unix_time: i64,
    certificate: &'a OctetStringRef,
}

#[doc(hidden)]
impl Directory {
    /// The announcement of our published next `usage` certificate to `partner`, as base64.
    pub fn announcement(
        &self,
        usage: Usage,
        partner: &Partner,
        now: Timestamp,
    ) -> Result<String, Error> {
        let statement = Statement {
            purpose: PURPOSE.to_owned(),
            from: self.id().to_owned(),
            to: partner.id().to_owned(),
            usage: usage.to_string(),
            unix_time: now.as_second(),
            certificate: OctetStringRef::new(self.published_key(usage)?.certificate().der())?,
        };
        let statement = statement.to_der()?;
        let key = self.key_for(Usage::Signing, partner).private_key();
        let signature = key.sign(key.public_key().signature_algorithm(), &statement)?;
        Ok(STANDARD.encode(
            Signed {
                statement: AnyRef::from_der(&statement)?,
                signature: OctetStringRef::new(&signature)?,
            }
            .to_der()?,
        ))
    }

    /// Checks an announcement that came from `partner`, and files it for approval. A later one for
    /// the same use takes its place, so a partner cannot fill the disk.
    pub fn receive_announcement(
        &self,
        partner: &Partner,
        text: &str,
        now: Timestamp,
    ) -> Result<Announced, Error> {
        let announcement = self.check_announcement(partner, text, now)?;
        if now.duration_since(announcement.at).abs() > MAX_AGE.saturating_add(partner.skew()) {
            return Err(refused(format!(
                "it was made at {}, and the time is {now:.0}",
                announcement.at
            ))
            .into());
        }
        if announcement.is_pinned(partner) {
            return Ok(Announced::Pinned);
        }
        disk::write(
            self.path(),
            &file(partner, announcement.usage),
            text.as_bytes(),
        )?;
        tracing::warn!(
            partner = partner.name(),
            usage = announcement.usage.name(),
            fingerprint = %announcement.certificate.fingerprint(),
            "a new certificate was announced; see `certtool approve`"
        );
        Ok(Announced::Waiting)
    }

    /// The announcements that wait for approval. Each is checked again, so one whose signer has
    /// since been revoked or unpinned no longer counts.
    pub fn announcements(&self, now: Timestamp) -> Vec<Announcement> {
        let waiting = |partner, usage| {
            let bytes = load::read_file(&self.path().join(file(partner, usage))).ok()?;
            let announcement = self
                .check_announcement(partner, str::from_utf8(&bytes).ok()?, now)
                .ok()?;
            (announcement.usage == usage && !announcement.is_pinned(partner))
                .then_some(announcement)
        };
        self.partners()
            .flat_map(|partner| Usage::ALL.map(|usage| waiting(partner, usage)))
            .flatten()
            .collect()
    }

    /// Removes an announcement that has been approved or rejected.
    pub fn dismiss(&self, announcement: &Announcement) -> Result<(), Error> {
        let path = self.path().join(file(
            self.partner(&announcement.partner)?,
            announcement.usage,
        ));
        match std::fs::remove_file(&path) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                Err(Error::io("remove", &path)(error))
            }
            _ => Ok(()),
        }
    }

    fn check_announcement(
        &self,
        partner: &Partner,
        text: &str,
        now: Timestamp,
    ) -> Result<Announcement, Refusal> {
        let malformed = || refused("it is malformed, or of another version");
        let der = Some(text.trim())
            .filter(|_| text.len() <= MAX_TEXT_LEN)
            .and_then(|text| STANDARD.decode(text).ok())
            .ok_or_else(malformed)?;
        let signed = Signed::from_der(&der).map_err(|_| malformed())?;
        let bytes = signed.statement.to_der().map_err(|_| malformed())?;
        let signs = |pin: &&Certificate| {
            let key = pin.public_key();
            partner.admits(pin, now).is_ok()
                && key
                    .verify(
                        key.signature_algorithm(),
                        &bytes,
                        signed.signature.as_bytes(),
                    )
                    .is_ok()
        };
        let signed_by = partner
            .certificates(Usage::Signing)
            .find(signs)
            .ok_or_else(|| refused("it is not signed by a valid, pinned signing key"))?;

        let statement = Statement::from_der(&bytes)
            .ok()
            .filter(|statement| statement.purpose == PURPOSE)
            .ok_or_else(malformed)?;
        if statement.from != partner.id() || statement.to != self.id() {
            return Err(refused("it is from, or for, someone else"));
        }
        let usage: Usage = statement.usage.parse().map_err(|_| malformed())?;
        let certificate =
            Certificate::from_der(statement.certificate.as_bytes()).map_err(|_| malformed())?;
        // Who revoked it and why is ours to know.
        self.check_not_revoked(&certificate)
            .map_err(|_| refused("that key has been revoked"))?;
        if !certificate.public_key().kind().suits(usage) {
            return Err(refused(format!(
                "a {} key cannot serve for {usage}",
                certificate.public_key().kind()
            )));
        }
        let at = Timestamp::from_second(statement.unix_time).map_err(|_| malformed())?;
        Ok(Announcement {
            partner: partner.name().to_owned(),
            usage,
            certificate,
            signed_by: signed_by.clone(),
            at,
        })
    }
}

impl Announcement {
    fn is_pinned(&self, partner: &Partner) -> bool {
        partner
            .certificates(self.usage)
            .any(|pinned| *pinned == self.certificate)
    }
}

fn file(partner: &Partner, usage: Usage) -> PathBuf {
    [FOLDER, &format!("{}.{usage}", partner.name())]
        .iter()
        .collect()
}

fn refused(why: impl Into<String>) -> Refusal {
    Refusal::Announcement(why.into())
}
