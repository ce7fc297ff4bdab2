//! From a posted token to a session, in two requests.
//!
//! The POST comes from another site, so it carries none of our `SameSite=Lax` cookies. It accepts
//! the token and redirects. The GET that follows has the cookies: it checks that this browser is
//! the one that asked, and opens the session in place of any earlier one.

use std::time::Instant;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use tessera_browser::{LocalPath, Record, Reference, Reply, Request};
use tessera_keyring::settings::Unsolicited;
use tessera_keyring::{Directory, Format};
use tessera_token::{AcceptError, Accepted, Expected, Fault, Posted, Refusal};

use crate::cookies::{self, Cookies, Secret};
use crate::login::{self, Asked, REQUEST};
use crate::routes::{self, CONTINUE, LOGIN};
use crate::signed_in::Identity;
use crate::verification::token_scope;
use crate::{Account, Error, Receiver, session};

const ARRIVAL: &str = "arrival";
/// The page that a used token led to.
const LED_TO: &str = "led-to";
const TIME_TO_ARRIVE: SignedDuration = SignedDuration::from_secs(60);
const REMEMBER_PARTNER: SignedDuration = SignedDuration::from_hours(90 * 24);

/// An accepted token whose browser is following the redirect.
#[derive(Serialize, Deserialize)]
struct Arrival {
    identity: Identity,
    page: String,
    /// Proof of the cookie that marks the browser that asked, if one did.
    browser: Option<String>,
}

impl Receiver {
    pub(crate) async fn receive_token(
        &self,
        directory: &Directory,
        request: &Request,
    ) -> Result<Reply, Error> {
        let (now, started) = (self.clock.now(), Instant::now());
        let posted = match Posted::read(request.body(), directory) {
            Ok(posted) => posted,
            Err(refusal) => return self.turn_back(directory, &refusal, None),
        };
        let relay_state = posted.relay_state.unwrap_or_default();
        let asked: Option<Asked> = match relay_state.chars().next() {
            // No request of ours has such an id.
            None | Some('/') => None,
            Some(_) => self.pending.peek(REQUEST, &relay_state, now)?,
        };
        let expected = match &asked {
            Some(asked) => asked.expectation(directory),
            None => Expected::unsolicited(),
        };
        let accepted = match self.accept(directory, &posted.token, &expected, now).await {
            Ok(accepted) => accepted,
            Err(Error::Refused(refusal)) => return self.turn_back(directory, &refusal, asked),
            Err(error) => return Err(error),
        };
        let lead_on = self.lead_on(directory, &accepted, asked, relay_state, now);
        self.note_accepted(&accepted, started, lead_on).await
    }

    /// Where the browser goes with a token that has been accepted.
    async fn lead_on(
        &self,
        directory: &Directory,
        accepted: &Accepted,
        asked: Option<Asked>,
        relay_state: String,
        now: Timestamp,
    ) -> Result<Reply, Error> {
        let (page, browser) = match asked {
            Some(asked) => {
                let first_answer = self
                    .pending
                    .take_soon::<Asked>(REQUEST, &relay_state, now)
                    .await?;
                if first_answer.is_none() {
                    let token = Some((accepted.partner(), accepted.id()));
                    let detail = "another token has answered the same request";
                    return Ok(self.refuse_sign_on(directory, token, "wrong_request", detail));
                }
                (asked.page, Some(asked.browser))
            }
            None => (relay_state, None),
        };
        let page = routes::return_address(directory, Some(&page));
        let identity = Identity::of(accepted);
        let handle = sign_on_handle(&identity.account(), accepted.id());
        let keep = directory.sessions().absolute();
        let led_to = self
            .pending
            .record(LED_TO, &handle, &page.as_str(), now, keep);
        if browser.is_none() && directory.sessions().unsolicited() != Unsolicited::Accept {
            self.pending.put_all([led_to]).await?;
            return Ok(self.confirm(directory, accepted, &page));
        }
        let arrival = Arrival {
            identity,
            page: page.to_string(),
            browser,
        };
        self.await_browser(directory, &arrival, led_to, now).await
    }

    /// A used token is remembered for as long as its session may live, so that Back is recognised
    /// after the token itself has expired.
    async fn accept(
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
        let is_first = self
            .store
            .use_once_soon(&scope, once.id, keep_until)
            .await?;
        Ok(token.used_up(is_first)?)
    }

    fn turn_back(
        &self,
        directory: &Directory,
        refusal: &Refusal,
        asked: Option<Asked>,
    ) -> Result<Reply, Error> {
        if let Some(asked) = asked.filter(|asked| asked.passive)
            && matches!(refusal.fault(), Fault::Declined { status, .. } if status.is_no_passive())
        {
            let page = routes::return_address(directory, Some(&asked.page));
            return Ok(login::nobody_there(directory, &page));
        }
        let reference = self.note_refused(refusal);
        if let Some((partner, token_id)) = refusal.partner().zip(refusal.token_id())
            && let Ok(partner) = directory.partner(partner)
            && self.store.was_used(&token_scope(partner.id()), token_id)?
        {
            // Perhaps Back, by a user who has the session. Only a GET will show its cookie.
            let next = LocalPath::under(directory.url(), CONTINUE)
                .with_parameter("used", token_id)
                .with_parameter("reference", &reference.to_string());
            return Ok(Reply::redirect_within(directory.url(), &next));
        }
        Ok(routes::refused(directory, reference))
    }

    /// Anyone can make a victim's browser post their own unsolicited token. Where that matters, the
    /// token only starts a request, and the bank says who is really at this browser.
    fn confirm(&self, directory: &Directory, token: &Accepted, page: &LocalPath) -> Reply {
        if token.format() == Format::Legacy {
            let detail = "a legacy layout cannot answer a request; \
                to admit it, set sessions.unsolicited = \"accept\"";
            let token = Some((token.partner(), token.id()));
            return self.refuse_sign_on(directory, token, "policy", detail);
        }
        let login = LocalPath::under(directory.url(), LOGIN)
            .with_parameter("partner", token.partner())
            .with_parameter("return_to", page.as_str())
            .with_parameter(login::CONFIRM, "1");
        Reply::redirect_within(directory.url(), &login)
    }

    /// The secret travels in a cookie, so that no address in a log or a history opens a session.
    async fn await_browser(
        &self,
        directory: &Directory,
        arrival: &Arrival,
        led_to: Record,
        now: Timestamp,
    ) -> Result<Reply, Error> {
        let (label, secret) = (cookies::new_label(), Secret::random());
        let arrival = self
            .pending
            .record(ARRIVAL, secret.expose(), arrival, now, TIME_TO_ARRIVE);
        self.pending.put_all([led_to, arrival.fleeting()]).await?;
        let next = LocalPath::under(directory.url(), CONTINUE).with_parameter(ARRIVAL, &label);
        Ok(Cookies::of(directory).set(
            Reply::redirect_within(directory.url(), &next),
            &format!("{}{label}", cookies::ARRIVAL),
            secret.expose(),
            Some(TIME_TO_ARRIVE),
        ))
    }

    /// The GET after the POST.
    pub(crate) async fn admit(
        &self,
        directory: &Directory,
        request: &Request,
    ) -> Result<Reply, Error> {
        let label = request.parameter(ARRIVAL);
        let Some(label) = label.filter(|label| cookies::is_label(label)) else {
            return self.recognise(directory, request);
        };
        let cookies = Cookies::of(directory);
        let name = format!("{}{label}", cookies::ARRIVAL);
        let arrival = match cookies.secret(request, &name) {
            Some(secret) => {
                self.pending
                    .take_soon(ARRIVAL, secret.expose(), self.clock.now())
                    .await?
            }
            None => None,
        };
        let reply = match arrival {
            Some(arrival) => self.complete(directory, request, arrival).await?,
            None => {
                let detail = "the cookie set with the redirect did not come back in time; \
                    the browser may be blocking cookies";
                self.refuse_sign_on(directory, None, "no_cookie", detail)
            }
        };
        Ok(cookies.clear(reply, &name))
    }

    async fn complete(
        &self,
        directory: &Directory,
        request: &Request,
        arrival: Arrival,
    ) -> Result<Reply, Error> {
        let cookies = Cookies::of(directory);
        let partner = arrival.identity.partner.clone();
        let token_id = arrival.identity.token_id.clone();
        let token = Some((partner.as_str(), token_id.as_str()));
        if let Some(proof) = &arrival.browser
            && !cookies
                .browser_marks(request)
                .any(|(_, mark)| mark.proves(cookies::BROWSER, proof))
        {
            let detail = "the token answers a request that another browser made";
            return Ok(self.refuse_sign_on(directory, token, "wrong_browser", detail));
        }
        let page = routes::return_address(directory, Some(&arrival.page));
        let limit = session::limit(directory, &arrival.identity, self.clock.now());
        let Some(secret) = self
            .open_session(directory, request, arrival.identity)
            .await?
        else {
            let detail =
                "a logout, a revocation or the bank's limit came before the session opened";
            return Ok(self.refuse_sign_on(directory, token, "session_ended", detail));
        };
        tracing::info!(partner, token_id, "session opened");
        let reply = Reply::redirect_within(directory.url(), &page);
        let reply = cookies.set(reply, cookies::SESSION, secret.expose(), None);
        let reply = cookies.set(reply, cookies::LIMIT, &limit.as_second().to_string(), None);
        Ok(cookies.set(reply, cookies::PARTNER, &partner, Some(REMEMBER_PARTNER)))
    }

    /// A used token opens nothing, but whoever has a session in its account goes on. That need
    /// not be the token's own session, which another tab or a fresh sign-in may have replaced.
    fn recognise(&self, directory: &Directory, request: &Request) -> Result<Reply, Error> {
        let used = request.parameter("used").unwrap_or_default();
        if let Some(user) = self.session(request)?
            && let handle = sign_on_handle(&user.account(), &used)
            && let Some(page) = self
                .pending
                .peek::<String>(LED_TO, &handle, self.clock.now())?
        {
            tracing::info!(token_id = &*used, "the token's own user goes on");
            let page = routes::return_address(directory, Some(&page));
            return Ok(Reply::redirect_within(directory.url(), &page));
        }
        let reference = request.parameter("reference");
        Ok(match reference.as_deref().and_then(Reference::parse) {
            Some(reference) => routes::refused(directory, reference),
            None => routes::refused(
                directory,
                self.refuse_request("malformed", "no sign-on to continue"),
            ),
        })
    }
}

fn sign_on_handle(account: &Account, token_id: &str) -> String {
    serde_json::json!([account.to_string(), token_id]).to_string()
}
