//! Carries an accepted token across one redirect, and opens its session.

use jiff::SignedDuration;
use serde::{Deserialize, Serialize};
use tessera_browser::cookies::{Cookies, SESSION, Secret};
use tessera_browser::{LocalPath, Record, Reference, Reply, Request};
use tessera_keyring::{Digest, Directory};
use tessera_store::Transaction;
use tessera_token::Accepted;

use super::{CONFIRMING, DEMANDED, LIMIT, PARTNER, REMEMBER_PARTNER, is_label, login};
use crate::routes::{self, CONTINUE};
use crate::signed_in::Identity;
use crate::{Account, Error, Receiver};

/// The kind of a [`Waiting`] record, the start of its cookie's name, and the parameter that ends it.
const ARRIVAL: &str = "arrival";
const TOKEN: &str = "token_id";
const USED: &str = "used";
/// The page that a used token led to.
const LED_TO: &str = "led-to";
const TIME_TO_ARRIVE: SignedDuration = SignedDuration::from_secs(60);

/// An accepted token whose browser is following the redirect.
#[derive(Serialize, Deserialize)]
pub(super) struct Waiting {
    identity: Identity,
    page: String,
    /// Proof of the cookie that marks the browser that asked, if one did.
    browser: Option<String>,
}

impl Receiver {
    /// The secret travels in a cookie, so that no address in a log, a history or a link opens a
    /// session.
    pub(super) fn wait_for_browser(
        &self,
        directory: &Directory,
        token: &Accepted,
        page: &LocalPath,
        browser: Option<String>,
    ) -> (Record, Reply) {
        let (secret, label) = (Secret::random(), label_of(token.id()));
        let waiting = Waiting {
            identity: Identity::of(token),
            page: page.to_string(),
            browser,
        };
        let record = self
            .pending()
            .record(ARRIVAL, secret.expose(), &waiting, TIME_TO_ARRIVE);
        let next = LocalPath::under(directory.url(), CONTINUE)
            .with_parameter(ARRIVAL, &label)
            .with_parameter(TOKEN, token.id());
        let reply = Reply::redirect_within(directory.url(), &next);
        let (cookies, name) = (Cookies::of(directory), format!("{ARRIVAL}-{label}"));
        let reply = cookies.set(reply, &name, secret.expose(), Some(TIME_TO_ARRIVE));
        (record.short_lived(), reply)
    }

    /// The record by which the token's own user goes on when it is posted again.
    pub(super) fn led_to(
        &self,
        directory: &Directory,
        token: &Accepted,
        page: &LocalPath,
    ) -> Record {
        let account = Account::new(token.issuer(), &token.name_id().value);
        let handle = sign_on_handle(&account, token.id());
        let keep = directory.sessions().absolute();
        self.pending().record(LED_TO, &handle, &page.as_str(), keep)
    }

    pub(super) fn waiting_sign_on(
        &self,
        directory: &Directory,
        request: &Request,
        cookie: &str,
    ) -> Result<Option<Waiting>, Error> {
        match Cookies::of(directory).secret(request, cookie) {
            Some(secret) => Ok(self.pending().peek(ARRIVAL, secret.expose())?),
            None => Ok(None),
        }
    }

    /// Takes the sign-on that waits under `cookie`, and tells whether it opened a session.
    pub(super) fn open_session(
        &self,
        directory: &Directory,
        request: &Request,
        waiting: &Waiting,
        cookie: &str,
    ) -> Result<(Reply, bool), Error> {
        let (cookies, identity) = (Cookies::of(directory), &waiting.identity);
        let (partner, token_id) = (identity.partner.as_str(), identity.token_id.as_str());
        let handle = cookies.get(request, cookie).unwrap_or_default();
        let take = |tx: &mut Transaction<'_>| self.pending().take(tx, ARRIVAL, handle);
        let refuse = |reason, detail| {
            let reply =
                self.refuse_used_up(directory, (partner, token_id), (reason, detail), take)?;
            Ok((cookies.clear(reply, cookie), false))
        };
        if let Some(proof) = &waiting.browser
            && !login::is_asking_browser(&cookies, request, proof)
        {
            let detail = "the token answers a request that another browser made";
            return refuse("wrong_browser", detail);
        }
        let page = routes::return_address(directory, Some(&waiting.page));
        if login::evades_demand(directory, request, identity) == Some(true) {
            self.store().write(take)?;
            let login = login::confirmation(directory, partner, &page).with_parameter("fresh", "1");
            let reply = Reply::redirect_within(directory.url(), &login);
            return Ok((cookies.clear(reply, cookie), false));
        }
        let Some(session) = self.new_session(directory, request, identity)? else {
            let detail =
                "a logout, a revocation or the bank's limit came before the session opened";
            return refuse("session_ended", detail);
        };

        let limit = session.row.limit.as_second().to_string();
        let reply = Reply::redirect_within(directory.url(), &page);
        let reply = cookies.clear_if_sent(reply, request, CONFIRMING);
        let reply = cookies.clear_if_sent(reply, request, DEMANDED);
        let reply = cookies.set(reply, SESSION, session.cookie.expose(), None);
        let reply = cookies.set(reply, LIMIT, &limit, None);
        let reply = cookies.set(reply, PARTNER, partner, Some(REMEMBER_PARTNER));
        let clearing = self.note_owner_later(request, &identity.account().to_string(), reply);
        // The sign-on itself is on record since the POST.
        self.store().write_despite_audit(|tx| {
            take(tx)?;
            clearing.hold(tx)?;
            session.open(tx, directory)
        })?;
        tracing::info!(partner, token_id, "session opened");
        Ok((cookies.clear(clearing.reply(), cookie), true))
    }

    /// A used token opens nothing, but whoever has a session in its account goes on. That need
    /// not be the token's own session, which another tab or a fresh sign-in may have replaced.
    pub(super) fn resume_or_refuse(
        &self,
        directory: &Directory,
        request: &Request,
    ) -> Result<Reply, Error> {
        let token_id = &token_id(request);
        if let Some(session) = self.presented(Cookies::of(directory).secret(request, SESSION))?
            && let Some(user) = session.user(directory, self.node.now())
            && let handle = sign_on_handle(&user.account(), token_id)
            && let Some(page) = self.pending().peek::<String>(LED_TO, &handle)?
        {
            tracing::info!(token_id, "the token's own user goes on");
            let page = routes::return_address(directory, Some(&page));
            return Ok(Reply::redirect_within(directory.url(), &page));
        }
        if request.parameter(ARRIVAL).is_some() {
            let detail = "the cookie set with the redirect did not come back in time; \
                the browser may be blocking cookies";
            return Ok(self.refuse_sign_on(directory, "no_cookie", detail));
        }
        let reference = request.parameter("reference");
        let reference = reference.as_deref().and_then(Reference::parse);
        let reference =
            reference.unwrap_or_else(|| self.refuse_request("malformed", "no sign-on to continue"));
        let page = routes::return_address(directory, request.parameter("return_to").as_deref());
        Ok(routes::refusal_page(directory, reference, &page).reply(403))
    }
}

/// After a double click the token counts as used, but the first click's cookie may be here.
pub(super) fn cookie_named_by(request: &Request) -> String {
    let label = request.parameter(ARRIVAL).filter(|it| is_label(it));
    let label = label.unwrap_or_else(|| label_of(&token_id(request)).into());
    format!("{ARRIVAL}-{label}")
}

fn token_id(request: &Request) -> String {
    let id = request.parameter(TOKEN).or(request.parameter(USED));
    id.unwrap_or_default().into_owned()
}

fn label_of(token_id: &str) -> String {
    hex::encode(&Digest::Sha256.hash(token_id.as_bytes()).as_ref()[..4])
}

/// Where a browser goes that has posted a used token, on its way to `page`.
pub(super) fn after_used_token(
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
