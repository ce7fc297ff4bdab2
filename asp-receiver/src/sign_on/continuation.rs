//! From a posted token to a session: the GET that follows the [POST](crate::arrival).
//!
//! It has our cookies. It checks that this browser is the one that posted, and that asked, and
//! opens the session in place of any earlier one.

use jiff::SignedDuration;
use serde::{Deserialize, Serialize};
use tessera_browser::{LocalPath, Record, Reference, Reply, Request};
use tessera_keyring::Directory;
use tessera_token::Accepted;

use crate::cookies::{self, Cookies, Secret};
use crate::routes::{self, CONTINUE};
use crate::signed_in::Identity;
use crate::{Account, Error, Receiver, session};

const ARRIVAL: &str = "arrival";
const TOKEN: &str = "token_id";
const USED: &str = "used";
/// The page that a used token led to.
const LED_TO: &str = "led-to";
const TIME_TO_ARRIVE: SignedDuration = SignedDuration::from_secs(60);

/// An accepted token whose browser is following the redirect.
#[derive(Serialize, Deserialize)]
struct Arrival {
    identity: Identity,
    page: String,
    /// Proof of the cookie that marks the browser that asked, if one did.
    browser: Option<String>,
}

impl Receiver {
    /// The secret travels in a cookie, so that no address in a log, a history or a link opens a
    /// session.
    pub(crate) fn await_browser(
        &self,
        directory: &Directory,
        token: &Accepted,
        page: &LocalPath,
        browser: Option<String>,
    ) -> Result<Reply, Error> {
        let (now, secret) = (self.node.now(), Secret::random());
        let arrival = Arrival {
            identity: Identity::of(token),
            page: page.to_string(),
            browser,
        };
        let arrival = self
            .pending
            .record(ARRIVAL, secret.expose(), &arrival, now, TIME_TO_ARRIVE);
        let led_to = self.led_to(directory, token, page);
        self.pending.put_all([led_to, arrival.fleeting()])?;
        let label = cookies::label_of(token.id());
        let next = LocalPath::under(directory.url(), CONTINUE)
            .with_parameter(ARRIVAL, &label)
            .with_parameter(TOKEN, token.id());
        Ok(Cookies::of(directory).set(
            Reply::redirect_within(directory.url(), &next),
            &format!("{}{label}", cookies::ARRIVAL),
            secret.expose(),
            Some(TIME_TO_ARRIVE),
        ))
    }

    /// The record by which the token's own user goes on when it is posted again.
    pub(crate) fn led_to(
        &self,
        directory: &Directory,
        token: &Accepted,
        page: &LocalPath,
    ) -> Record {
        let account = Account::new(token.issuer(), &token.name_id().value);
        let (handle, keep) = (
            sign_on_handle(&account, token.id()),
            directory.sessions().absolute(),
        );
        self.pending
            .record(LED_TO, &handle, &page.as_str(), self.node.now(), keep)
    }

    /// After a double click the token counts as used, but the first click's cookie may be here.
    pub(crate) fn continue_sign_on(
        &self,
        directory: &Directory,
        request: &Request,
    ) -> Result<Reply, Error> {
        let token_id = request.parameter(TOKEN).or(request.parameter(USED));
        let token_id = token_id.unwrap_or_default();
        let label = request
            .parameter(ARRIVAL)
            .filter(|it| cookies::is_label(it));
        let label = label.unwrap_or_else(|| cookies::label_of(&token_id).into());
        let (cookies, name) = (
            Cookies::of(directory),
            format!("{}{label}", cookies::ARRIVAL),
        );
        let arrival = match cookies.secret(request, &name) {
            Some(secret) => self
                .pending
                .take(ARRIVAL, secret.expose(), self.node.now())?,
            None => None,
        };
        let reply = match arrival {
            Some(arrival) => self.complete(directory, request, arrival)?,
            None => self.recognise(directory, request, &token_id)?,
        };
        Ok(cookies.clear_if_sent(reply, request, &name))
    }

    fn complete(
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
        let limit = session::limit(directory, &arrival.identity, self.node.now());
        let account = arrival.identity.account().to_string();
        let Some(secret) = self.open_session(directory, request, arrival.identity)? else {
            let detail =
                "a logout, a revocation or the bank's limit came before the session opened";
            return Ok(self.refuse_sign_on(directory, token, "session_ended", detail));
        };
        tracing::info!(partner, token_id, "session opened");
        let reply = Reply::redirect_within(directory.url(), &page);
        let reply = cookies.clear_if_sent(reply, request, cookies::CONFIRMING);
        let reply = cookies.set(reply, cookies::SESSION, secret.expose(), None);
        let reply = cookies.set(reply, cookies::LIMIT, &limit.as_second().to_string(), None);
        let remember = Some(cookies::REMEMBER_PARTNER);
        let reply = cookies.set(reply, cookies::PARTNER, &partner, remember);
        Ok(self.note_owner(request, &account, reply))
    }

    /// A used token opens nothing, but whoever has a session in its account goes on. That need
    /// not be the token's own session, which another tab or a fresh sign-in may have replaced.
    fn recognise(
        &self,
        directory: &Directory,
        request: &Request,
        token_id: &str,
    ) -> Result<Reply, Error> {
        if let Some(user) = self.session(request)?
            && let handle = sign_on_handle(&user.account(), token_id)
            && let Some(page) = self
                .pending
                .peek::<String>(LED_TO, &handle, self.node.now())?
        {
            tracing::info!(token_id, "the token's own user goes on");
            let page = routes::return_address(directory, Some(&page));
            return Ok(Reply::redirect_within(directory.url(), &page));
        }
        if request.parameter(ARRIVAL).is_some() {
            let detail = "the cookie set with the redirect did not come back in time; \
                the browser may be blocking cookies";
            return Ok(self.refuse_sign_on(directory, None, "no_cookie", detail));
        }
        let reference = request.parameter("reference");
        let reference = reference.as_deref().and_then(Reference::parse);
        let reference =
            reference.unwrap_or_else(|| self.refuse_request("malformed", "no sign-on to continue"));
        let page = routes::return_address(directory, request.parameter("return_to").as_deref());
        Ok(routes::refusal_page(directory, reference, &page).reply(403))
    }
}

/// Where a browser goes that has posted a used token, on its way to `page`.
pub(crate) fn after_used_token(
    directory: &Directory,
    token_id: &str,
    reference: Reference,
    page: &LocalPath,
) -> LocalPath {
    LocalPath::under(directory.url(), CONTINUE)
        .with_parameter(USED, token_id)
        .with_parameter("reference", &reference.to_string())
        .with_parameter("return_to", page.as_str())
}

fn sign_on_handle(account: &Account, token_id: &str) -> String {
    serde_json::json!([account.to_string(), token_id]).to_string()
}
