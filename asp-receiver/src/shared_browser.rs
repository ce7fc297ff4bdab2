//! Tells a browser when to drop what its last user left in it.
//!
//! A reply that clears cookies loses its own too. So that reply is held, and a page posts a ticket
//! for it: the answer clears the cookies and has the ticket posted again, and the next is the held
//! reply. No cookie can tie those steps to one browser, so only our own page may post the ticket.

use jiff::SignedDuration;
use tessera_browser::cookies::{self, Cookies, LONGEST, OWNER, Secret};
use tessera_browser::site_data::{self, CLEAR, CLEAR_BUT_COOKIES, CLEAR_COOKIES, HEADER};
use tessera_browser::{Page, Record, Reply, Request};
use tessera_store::Transaction;
use tessera_token::message::Outbound;

use crate::exchange::Exchange;
use crate::sign_on::{PARTNER, REMEMBER_PARTNER};
use crate::{Error, Receiver};

const HELD: &str = "held-reply";
const TICKET: &str = "ticket";
const CLEARED: &str = "cleared";
const TIME_TO_CLEAR: SignedDuration = SignedDuration::from_mins(5);

/// A reply that may have to wait until its browser is cleared.
#[derive(Debug)]
#[must_use]
pub struct Clearing {
    reply: Reply,
    /// The record that holds it, and the page that is sent in its place.
    held: Option<(Record, Reply)>,
}

impl Clearing {
    fn at_once(reply: Reply) -> Self {
        Self { reply, held: None }
    }

    /// Keeps the reply, if it must wait.
    pub fn hold(&self, tx: &mut Transaction<'_>) -> Result<(), tessera_store::Error> {
        self.held.iter().try_for_each(|(record, _)| record.put(tx))
    }

    /// What to send once [`hold`](Self::hold) is committed.
    pub fn reply(self) -> Reply {
        self.held.map_or(self.reply, |(_, page)| page)
    }
}

#[doc(hidden)]
impl Receiver {
    /// For the reply that opens a session: marks the browser as `account`'s, and first clears it if
    /// it was another's. This blocks.
    ///
    /// On any other host than the receiver's, pass `/tessera/clear` on to it.
    pub fn note_owner(&self, request: &Request, account: &str, reply: Reply) -> Reply {
        self.hold_now(self.note_owner_later(request, account, reply))
    }

    /// The same, for a caller that has a commit of its own to make.
    pub fn note_owner_later(&self, request: &Request, account: &str, reply: Reply) -> Clearing {
        let directory = &self.node.directory();
        let cookies = Cookies::of(directory);
        let tag = site_data::owner_tag(directory, account);
        let was_anothers = match cookies.get(request, OWNER) {
            Some(owner) => owner != tag,
            // Someone has signed on here, and nothing says who.
            None => cookies.get(request, PARTNER).is_some(),
        };
        let reply = cookies.set(reply, OWNER, &tag, Some(LONGEST));
        if !was_anothers {
            return Clearing::at_once(reply);
        }
        self.exchange(request).clear_then("Signing you in", reply)
    }

    /// For the reply that ends a session: first clears the browser. This blocks.
    ///
    /// With a bank on our own host, cookies stay until another user signs on.
    pub fn clear_browser(&self, request: &Request, reply: Reply) -> Reply {
        self.hold_now(self.clear_browser_later(request, reply))
    }

    /// The same, for a caller that has a commit of its own to make.
    pub fn clear_browser_later(&self, request: &Request, mut reply: Reply) -> Clearing {
        let directory = &self.node.directory();
        if site_data::shares_host_with_a_bank(directory) {
            return Clearing::at_once(reply.with_header(HEADER, CLEAR_BUT_COOKIES));
        }
        // The owner's mark stays, because a tab that is still open may write more.
        let cookies = Cookies::of(directory);
        for (name, lifetime) in [(OWNER, LONGEST), (PARTNER, REMEMBER_PARTNER)] {
            if let Some(value) = cookies.get(request, name) {
                reply = cookies.set(reply, name, value, Some(lifetime));
            }
        }
        self.exchange(request).clear_then("Signing you out", reply)
    }
}

impl Receiver {
    /// Where the reply cannot be held it clears the browser itself. A sign-on may then lose its
    /// cookies, but comes back unmarked and is not cleared twice.
    fn hold_now(&self, clearing: Clearing) -> Reply {
        if clearing.held.is_some()
            && let Err(error) = self.store().write(|tx| clearing.hold(tx))
        {
            tracing::error!(%error, "a reply could not be held while its browser is cleared");
            return clearing.reply.with_header(HEADER, CLEAR);
        }
        clearing.reply()
    }
}

impl Exchange<'_> {
    fn clear_then(&self, title: &str, reply: Reply) -> Clearing {
        // A bank in our own domain would lose its cookie with ours, and its customer could no longer
        // sign out of its other providers.
        if site_data::shares_cookies_with_a_bank(&self.directory)
            && !site_data::shares_host_with_a_bank(&self.directory)
        {
            let reply = self.cookies.clear_others(reply, self.request);
            return Clearing::at_once(reply.with_header(HEADER, CLEAR_BUT_COOKIES));
        }
        let reply = cookies::keep_known_browser(self.request, reply);
        if !self.request.names_a_browser() || self.request.header("sec-fetch-site").is_none() {
            return Clearing::at_once(reply.with_header(HEADER, CLEAR));
        }
        let ticket = Secret::random();
        let record = self
            .pending()
            .record(HELD, ticket.expose(), &reply.to_parts(), TIME_TO_CLEAR);
        let page = Page::onward(self.directory.name(), title).send(Outbound::Post {
            action: self.path(Receiver::CLEARING).to_string(),
            fields: vec![(TICKET.to_owned(), ticket.expose().to_owned())],
        });
        let held = Some((record, page.with_header(HEADER, CLEAR_BUT_COOKIES)));
        Clearing { reply, held }
    }

    pub(crate) fn post_clear(&self) -> Result<Reply, Error> {
        let ticket = self.request.field(TICKET).unwrap_or_default();
        let held = match self.request.header("sec-fetch-site") {
            Some("same-origin") => self.pending().peek(HELD, &ticket)?,
            _ => None,
        };
        let Some(held) = held else {
            let detail = "the ticket has lapsed, or was not posted by our own page";
            return Ok(self.refuse_request("wrong_browser", detail));
        };
        if self.request.parameter(CLEARED).is_some() {
            return Ok(Reply::from_parts(held));
        }
        let again = self.path(Receiver::CLEARING).with_parameter(CLEARED, "1");
        Ok(Reply::post_again(&again).with_header(HEADER, CLEAR_COOKIES))
    }
}
