//! Tells a browser when to drop what its last user left in it.
//!
//! A reply that clears cookies loses its own too. So that reply is held, and a page posts a ticket
//! for it: the answer clears the cookies and has the ticket posted again, and the next is the held
//! reply. No cookie can tie those steps to one browser, so only our own page may post the ticket.

use jiff::SignedDuration;
use tessera_browser::site_data::{self, CLEAR, CLEAR_BUT_COOKIES, CLEAR_COOKIES};
use tessera_browser::{LocalPath, Page, Reply, Request};
use tessera_keyring::Directory;
use tessera_token::message::Outbound;

use crate::cookies::{self, Cookies, Secret};
use crate::routes::{self, CLEARING};
use crate::{Error, Receiver};

const CLEAR_SITE_DATA: &str = "clear-site-data";
const HELD: &str = "held-reply";
const TICKET: &str = "ticket";
const CLEARED: &str = "cleared";
const TIME_TO_CLEAR: SignedDuration = SignedDuration::from_mins(5);
/// The longest that a browser keeps any cookie (RFC 6265bis §5.5), so that none outlasts the mark.
const LONGEST: SignedDuration = SignedDuration::from_hours(400 * 24);

#[doc(hidden)]
impl Receiver {
    /// For the reply that opens a session: marks the browser as `account`'s, and first clears it if
    /// it was another's. This blocks.
    ///
    /// On any other host than the receiver's, pass `/tessera/clear` on to it.
    pub fn note_owner(&self, request: &Request, account: &str, reply: Reply) -> Reply {
        let directory = &self.node.directory();
        let cookies = Cookies::of(directory);
        let tag = site_data::owner_tag(directory, account);
        let was_anothers = match cookies.get(request, cookies::OWNER) {
            Some(owner) => owner != tag,
            // Someone has signed on here, and nothing says who.
            None => cookies.get(request, cookies::PARTNER).is_some(),
        };
        let reply = cookies.set(reply, cookies::OWNER, &tag, Some(LONGEST));
        if !was_anothers {
            return reply;
        }
        self.clear_then(directory, request, "Signing you in", reply)
    }

    /// For the reply that ends a session: first clears the browser. This blocks.
    ///
    /// A bank in our own domain would lose its cookie with ours, and its customer could no longer
    /// sign out of its other providers. There, cookies stay until another user signs on.
    pub fn clear_browser(&self, request: &Request, mut reply: Reply) -> Reply {
        let directory = &self.node.directory();
        if site_data::shares_cookies_with_a_bank(directory) {
            return reply.with_header(CLEAR_SITE_DATA, CLEAR_BUT_COOKIES);
        }
        // The owner's mark stays, because a tab that is still open may write more.
        let cookies = Cookies::of(directory);
        for (name, lifetime) in [
            (cookies::OWNER, LONGEST),
            (cookies::PARTNER, cookies::REMEMBER_PARTNER),
        ] {
            if let Some(value) = cookies.get(request, name) {
                reply = cookies.set(reply, name, value, Some(lifetime));
            }
        }
        self.clear_then(directory, request, "Signing you out", reply)
    }
}

impl Receiver {
    /// Where the reply cannot be held it clears the browser itself. A sign-on may then lose its
    /// cookies, but comes back unmarked and is not cleared twice.
    fn clear_then(
        &self,
        directory: &Directory,
        request: &Request,
        title: &str,
        reply: Reply,
    ) -> Reply {
        let reply = keep_known_browser(request, reply);
        if !request.names_a_browser() || request.header("sec-fetch-site").is_none() {
            return reply.with_header(CLEAR_SITE_DATA, CLEAR);
        }
        let (ticket, now) = (Secret::random(), self.node.now());
        let (ticket, held) = (ticket.expose(), reply.to_parts());
        if let Err(error) = self.pending.put(HELD, ticket, &held, now, TIME_TO_CLEAR) {
            tracing::error!(%error, "a reply could not be held while its browser is cleared");
            return reply.with_header(CLEAR_SITE_DATA, CLEAR);
        }
        Page::new(
            directory.name(),
            title,
            "If nothing happens, choose Continue.",
        )
        .send(Outbound::Post {
            action: LocalPath::under(directory.url(), CLEARING).to_string(),
            fields: vec![(TICKET.to_owned(), ticket.to_owned())],
        })
        .with_header(CLEAR_SITE_DATA, CLEAR_BUT_COOKIES)
    }

    pub(crate) fn clear_cookies(
        &self,
        directory: &Directory,
        request: &Request,
    ) -> Result<Reply, Error> {
        let ticket = request.field(TICKET).unwrap_or_default();
        let held = match request.header("sec-fetch-site") {
            Some("same-origin") => self.pending.peek(HELD, &ticket, self.node.now())?,
            _ => None,
        };
        let Some(held) = held else {
            let detail = "the ticket has lapsed, or was not posted by our own page";
            let reference = self.refuse_request("wrong_browser", detail);
            return Ok(routes::refused(directory, reference));
        };
        if request.parameter(CLEARED).is_some() {
            return Ok(Reply::from_parts(held));
        }
        let again = LocalPath::under(directory.url(), CLEARING).with_parameter(CLEARED, "1");
        Ok(Reply::post_again(&again).with_header(CLEAR_SITE_DATA, CLEAR_COOKIES))
    }
}

/// The gateway's mark of a browser in which a password was right must outlast each user, or a
/// stranger's guesses could lock them out of it.
fn keep_known_browser(request: &Request, mut reply: Reply) -> Reply {
    for (name, value) in request.cookies() {
        let (plain, secure) = match name.strip_prefix("__Host-") {
            Some(plain) => (plain, true),
            None => (name, false),
        };
        let is_set_anew = |(header, line): (&str, &str)| {
            header == "set-cookie" && line.split('=').next() == Some(name)
        };
        if plain.starts_with("tessera-")
            && plain.ends_with("-known")
            && !reply.headers().any(is_set_anew)
        {
            let line = cookies::line(name, value, secure, Some(LONGEST));
            reply = reply.with_header("set-cookie", &line);
        }
    }
    reply
}
