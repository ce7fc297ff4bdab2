//! From a posted token to a session: the POST.
//!
//! It comes from another site, so it carries none of our `SameSite=Lax` cookies. It accepts the
//! token and redirects to the [GET](crate::continuation), which has them.

use std::time::Instant;

use jiff::Timestamp;
use tessera_browser::{LocalPath, Reply, Request};
use tessera_keyring::settings::Unsolicited;
use tessera_keyring::{Directory, Format, Partner};
use tessera_token::{AcceptError, Accepted, Expected, Fault, Posted, Refusal};

use crate::login::{self, Asked, REQUEST};
use crate::routes::{self, LOGIN};
use crate::verification::token_scope;
use crate::{Error, Receiver, continuation};

/// Why an accepted token does not open a session by itself. Anyone can make a victim's browser
/// post their own token, so something must tie it to this browser.
struct Doubt {
    reason: &'static str,
    detail: String,
}

impl Receiver {
    pub(crate) fn receive_token(
        &self,
        directory: &Directory,
        request: &Request,
    ) -> Result<Reply, Error> {
        let (now, started) = (self.node.now(), Instant::now());
        let posted = match Posted::read(request.body(), directory) {
            Ok(posted) => posted,
            Err(refusal) => return self.refuse_token(directory, &refusal, None, ""),
        };
        let relay_state = posted.relay_state.unwrap_or_default();
        let asked: Option<Asked> = match relay_state.chars().next() {
            // No request of ours has such an id.
            None | Some('/') => None,
            Some(_) => self.pending.peek(REQUEST, &relay_state, now)?,
        };
        let (expected, page) = match &asked {
            Some(asked) => (asked.expectation(directory), &asked.page),
            None => (Expected::unsolicited(), &relay_state),
        };
        let token = match self.accept(directory, &posted.token, &expected, now) {
            Ok(accepted) => accepted,
            Err(Error::Refused(refusal)) => {
                return self.refuse_token(directory, &refusal, asked.as_ref(), page);
            }
            Err(error) => return Err(error),
        };

        let partner = directory.partner(token.partner())?;
        let opens_session = match &asked {
            Some(asked) => self.is_first_answer(asked, now)?,
            None => match doubt(directory, partner, request) {
                Some(Doubt { reason, detail }) if !can_answer_requests(partner) => {
                    let token = Some((token.partner(), token.id()));
                    return Ok(self.refuse_sign_on(directory, token, reason, &detail));
                }
                doubt => doubt.is_none(),
            },
        };
        let page = routes::return_address(directory, Some(page));
        let onward = || {
            if opens_session {
                let browser = asked.map(|asked| asked.browser);
                return self.await_browser(directory, &token, &page, browser);
            }
            let led_to = self.led_to(directory, &token, &page);
            self.pending.put_all([led_to])?;
            Ok(confirm(directory, partner, &page))
        };
        self.note_accepted(&token, opens_session, started, onward)
    }

    /// A used token is remembered for as long as its session may live, so that Back is recognised
    /// after the token itself has expired.
    fn accept(
        &self,
        directory: &Directory,
        token: &str,
        expected: &Expected,
        now: Timestamp,
    ) -> Result<Accepted, Error> {
        let session_end = now.checked_add(directory.sessions().absolute());
        let session_end = session_end.unwrap_or(Timestamp::MAX);
        let token = tessera_token::examine(token.as_bytes(), directory, now, expected);
        let token = token.map_err(AcceptError::from)?;
        let once = token.single_use();
        let (scope, keep_until) = (token_scope(once.issuer), once.keep_until.max(session_end));
        let is_first = self.node.store().use_once(&scope, once.id, keep_until)?;
        Ok(token.used_up(is_first)?)
    }

    /// A request opens one session. It outlives its answer so that a second, after a double click
    /// at the bank, still finds the page that the user wanted.
    fn is_first_answer(&self, asked: &Asked, now: Timestamp) -> Result<bool, Error> {
        let keep_until = now.checked_add(login::TIME_TO_SIGN_IN);
        let keep_until = keep_until.unwrap_or(Timestamp::MAX);
        let first = self.node.store().use_once(REQUEST, &asked.id, keep_until);
        Ok(first?)
    }

    fn refuse_token(
        &self,
        directory: &Directory,
        refusal: &Refusal,
        asked: Option<&Asked>,
        page: &str,
    ) -> Result<Reply, Error> {
        let page = routes::return_address(directory, Some(page));
        if asked.is_some_and(|asked| asked.passive)
            && matches!(refusal.fault(), Fault::Declined { status, .. } if status.is_no_passive())
        {
            return Ok(login::nobody_there(directory, &page));
        }
        let reference = self.note_refused(refusal);
        if let Some((partner, token_id)) = refusal.partner().zip(refusal.token_id())
            && let Ok(partner) = directory.partner(partner)
            && self
                .node
                .store()
                .was_used(&token_scope(partner.id()), token_id)?
        {
            // Perhaps Back or a double click, by the token's own user. Only a GET will show that.
            let next = continuation::after_used_token(directory, token_id, reference, &page);
            return Ok(Reply::redirect_within(directory.url(), &next));
        }
        Ok(routes::refusal_page(directory, reference, &page).reply(403))
    }
}

/// What speaks against an unsolicited token. The details are for a partner that cannot confirm it.
fn doubt(directory: &Directory, issuer: &Partner, request: &Request) -> Option<Doubt> {
    if directory.sessions().unsolicited() != Unsolicited::Accept {
        let detail = "sessions.unsolicited is \"confirm\", but a partner with a legacy layout or \
            no sso_url cannot answer a request; to admit it, set sessions.unsolicited = \"accept\"";
        return Some(Doubt {
            reason: "policy",
            detail: detail.to_owned(),
        });
    }
    let origin = request.header("origin");
    let is_issuers = |origin: &str| issuer.origins().iter().any(|it| it == origin);
    if origin.is_some_and(is_issuers) || !request.is_from_browser() {
        return None;
    }
    let (name, origins) = (issuer.name(), issuer.origins());
    let detail = match origin {
        None | Some("null") => format!(
            "the browser did not say which site posted this token, and {name} cannot answer a \
             request; its hand-off page must be sent with `Referrer-Policy: origin`, from one of \
             partners.{name}.origins, now {origins:?}"
        ),
        Some(origin) => format!(
            "the token was posted from {origin:.200}, and {name} cannot answer a request; if that \
             site is the institution's, add it to partners.{name}.origins, now {origins:?}"
        ),
    };
    Some(Doubt {
        reason: "wrong_origin",
        detail,
    })
}

/// A legacy layout has no room for a request's id.
fn can_answer_requests(partner: &Partner) -> bool {
    partner.sso().is_some() && partner.format() != Format::Legacy
}

/// The token only starts a request, and the bank says who is really at this browser.
fn confirm(directory: &Directory, issuer: &Partner, page: &LocalPath) -> Reply {
    let login = LocalPath::under(directory.url(), LOGIN)
        .with_parameter("partner", issuer.name())
        .with_parameter("return_to", page.as_str())
        .with_parameter(login::CONFIRM, "1");
    Reply::redirect_within(directory.url(), &login)
}
