//! Passing a page on, as a link for another agent.

use std::sync::PoisonError;

use serde::Deserialize;
use tessera_delegation::{Principal, Prover, Tag};
use tessera_keyring::{Endpoint, settings};
use tessera_signed_http::{Call, CallError};

use super::Agent;
use super::wallet::Site;
use crate::{Error, ShareLink};

const REMEMBERED_FORMS: usize = 30;

#[derive(Clone, Deserialize, PartialEq)]
pub(super) struct Form {
    host: String,
    page: Endpoint,
    recipient: String,
    length: String,
    onward: Option<String>,
    /// Differs each time that the form is shown.
    serial: Option<String>,
}

impl Agent {
    /// Gives a link that the server has just honoured. The same form gives the same link, so that
    /// a double click leaves no second one that nobody knows of.
    pub(super) fn share(&self, form: Form) -> Result<ShareLink, Error> {
        let site = self.wallet.site(&form.host);
        let site = site.filter(|site| site.origin == form.page.origin());
        let site =
            site.ok_or_else(|| Error::CannotShare("you hold no grant for its server".into()))?;
        let recipient = form.recipient.trim().parse();
        let recipient = Principal::key_hash(recipient.map_err(|_| Error::BadRecipient)?);
        let length = form.length.parse::<settings::Duration>();
        let length = length.map_err(|error| Error::CannotShare(error.to_string()))?;

        let mut made = self.made.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, link)) = made.iter().find(|it| form.serial.is_some() && it.0 == form)
            && self.is_honoured(&site, link)?
        {
            return Ok(link.clone());
        }
        let (tag, onward) = (self.required_tag(&site, &form.page)?, form.onward.is_some());
        // Each refusal marks one more grant as revoked, and those are not built on.
        loop {
            let proof = self
                .wallet
                .pass_on(&site, &tag, &recipient, length.get(), onward)?;
            let link = ShareLink::new(form.page.clone(), proof);
            if self.is_honoured(&site, &link)? {
                made.push_front((form, link.clone()));
                made.truncate(REMEMBERED_FORMS);
                return Ok(link);
            }
        }
    }

    /// Just what the server requires for `page`.
    fn required_tag(&self, site: &Site, page: &Endpoint) -> Result<Tag, Error> {
        let tag = match self
            .wallet
            .new_client(Prover::default())
            .send(&Call::get(page))
        {
            Err(CallError::NoProof { challenge, .. }) => challenge.tag,
            Err(other) => return Err(other.into()),
            Ok(_) => return Err(Error::CannotShare("it needs no grant".into())),
        };
        // Otherwise a server could have us sign away what we hold from others.
        if tag.is_nothing() || !Tag::list([Tag::all(), Tag::atom(&site.origin)]).covers(&tag)? {
            return Err(Error::CannotShare(format!(
                "its server asks for {tag}, which is not confined to {}",
                site.origin
            )));
        }
        Ok(tag)
    }

    /// Asks for the page with only the grants that the link rests on. `false` if one is revoked.
    fn is_honoured(&self, site: &Site, link: &ShareLink) -> Result<bool, Error> {
        let client = self.wallet.new_client(self.wallet.prover_for(&link.proof)?);
        let Err(refusal) = client.send(&Call::get(&link.page).answered_by(&site.owner)) else {
            return Ok(true);
        };
        if self.wallet.note_refusal(site, &refusal)? {
            Ok(false)
        } else {
            Err(refusal.into())
        }
    }
}
