//! Signing out here, and SAML single logout (Profiles §4.4) in both directions.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use tessera_browser::{LocalPath, Page, Reply, Request};
use tessera_keyring::{Directory, Format, Partner};
use tessera_store::Session;
use tessera_token::message::{Logout, LogoutRequest, LogoutResponse, NameId, Received};

use crate::cookies::{self, Cookies, Secret};
use crate::routes::{self, LOGIN};
use crate::session::hears;
use crate::signed_in::Identity;
use crate::{Error, Receiver};

const LOGOUT: &str = "logout";
const TIME_TO_SIGN_OUT: SignedDuration = SignedDuration::from_mins(30);
const LEAVING: &str = "leaving";
const ANSWER: &str = "logout-answer";

/// An ended session that its bank must hear of. A double click discards the first reply, so the
/// second needs this to make the request again.
#[derive(Serialize, Deserialize)]
struct Leaving {
    issuer: String,
    name_id: NameId,
    session: Option<String>,
}

impl Receiver {
    pub(crate) fn logout(&self, directory: &Directory, request: &Request) -> Result<Reply, Error> {
        let cookies = Cookies::of(directory);
        let cookie = cookies.secret(request, cookies::SESSION);
        match (request.method(), cookie) {
            // A cross-site POST hides the cookie, so its absence proves nothing until the GET.
            ("POST", None) => Ok(Reply::redirect(directory.logout_url().as_str())),
            (_, None) => Ok(signed_out(
                directory,
                "You may still be signed in at your bank.",
            )),
            ("POST", Some(cookie)) if is_deliberate(directory, request, &cookie) => {
                // Whatever fails, the next person at this browser must not find the session.
                let reply = self.sign_out(directory, &cookie);
                let reply = reply.unwrap_or_else(|error| self.failure(directory, &error));
                Ok(self.clear_browser(request, cookies.clear(reply, cookies::SESSION)))
            }
            (_, Some(cookie)) => {
                let proof = vec![("proof".to_owned(), cookie.proof(LOGOUT))];
                let text = "This ends your session on this site.";
                Ok(Page::new(directory.name(), "Sign out?", text)
                    .button("Sign out", directory.logout_url().as_str(), proof)
                    .link("Stay signed in", routes::landing(directory).as_str())
                    .reply(200))
            }
        }
    }

    fn sign_out(&self, directory: &Directory, cookie: &Secret) -> Result<Reply, Error> {
        let now = self.node.now();
        let partner_of = |row: &Session| directory.partner_by_id(&row.issuer_id);
        // A notice that overtook the browser would leave the bank no session to log out of.
        let notify = |row: &Session| partner_of(row).is_some_and(|p| hears(p) && !has_slo(p));
        let leaving = match self
            .node
            .store()
            .end_session(cookie.expose(), now, notify)?
        {
            Some(row) => {
                let cause = "the user signed out";
                self.note_signed_out(
                    directory.name_of(&row.issuer_id),
                    &row.subject,
                    Some(&row.token_id),
                    cause,
                );
                Identity::from_json(&row.data).map(|identity| Leaving {
                    issuer: identity.issuer,
                    name_id: identity.name_id,
                    session: identity.session,
                })
            }
            None => self.pending.peek(LEAVING, cookie.expose(), now)?,
        };
        if let Some(leaving) = leaving
            && let Some(partner) = directory.partner_by_id(&leaving.issuer)
            && has_slo(partner)
        {
            let request = LogoutRequest::new(leaving.name_id.clone(), leaving.session.as_deref());
            let pending = &self.pending;
            let records = [
                pending.record(LEAVING, cookie.expose(), &leaving, now, TIME_TO_SIGN_OUT),
                pending.record(LOGOUT, &request.id, &leaving.issuer, now, TIME_TO_SIGN_OUT),
            ];
            pending.put_all(records)?;
            let message = request.send(None, directory, partner, now)?;
            return Ok(Page::signing_out(directory.name()).send(message));
        }
        Ok(Reply::redirect(directory.logout_url().as_str()))
    }

    pub(crate) fn receive_logout(
        &self,
        directory: &Directory,
        request: &Request,
    ) -> Result<Reply, Error> {
        if let Some(handle) = request.parameter(ANSWER)
            && let Some(answer) = self.pending.peek(ANSWER, &handle, self.node.now())?
        {
            return self.clear_if_signed_out(directory, request, Reply::from_parts(answer));
        }
        let received = Logout::receive(request.message(), directory, self.node.now())?;
        let partner = directory.partner(&received.partner)?;
        match &received.message {
            Logout::Request(asked) => {
                let reply = self.obey(directory, partner, asked, &received)?;
                if hides_cookies(request) {
                    return self.answer_after_redirect(directory, &reply);
                }
                self.clear_if_signed_out(directory, request, reply)
            }
            Logout::Response(answer) => self.report(directory, partner, answer),
        }
    }

    /// Sessions are found by what the bank names, so no cookie is needed.
    fn obey(
        &self,
        directory: &Directory,
        partner: &Partner,
        asked: &LogoutRequest,
        received: &Received<Logout>,
    ) -> Result<Reply, Error> {
        let now = self.node.now();
        if self.pending.was_obeyed(partner, asked)? {
            let detail = format!(
                "{} sent logout request {:?} before",
                partner.name(),
                asked.id
            );
            return Ok(routes::refused(
                directory,
                self.refuse_request("replayed", &detail),
            ));
        }
        let (name, subject) = (partner.name(), &asked.name_id.value);
        let mut ended = 0;
        for reference in tessera_browser::sessions_named(asked) {
            ended += self.node.store().end_sessions(
                partner.id(),
                subject,
                reference,
                received.issued_at,
                now,
            )?;
        }
        if ended > 0 {
            self.note_signed_out(name, subject, None, "single logout");
        }
        self.pending
            .note_obeyed(partner, asked, received.expires_at)?;
        let relay_state = received.relay_state.as_deref();
        let answer =
            LogoutResponse::success(&asked.id).send(relay_state, directory, partner, now)?;
        Ok(Page::signing_out(directory.name()).send_in_frame(answer, partner.origins()))
    }

    fn answer_after_redirect(&self, directory: &Directory, answer: &Reply) -> Result<Reply, Error> {
        let (handle, answer) = (tessera_token::new_id(), answer.to_parts());
        self.pending
            .put(ANSWER, &handle, &answer, self.node.now(), TIME_TO_SIGN_OUT)?;
        let here = LocalPath::parse(directory.slo_url().url().path()).unwrap_or_default();
        let next = here.with_parameter(ANSWER, &handle);
        Ok(Reply::redirect_within(directory.slo_url(), &next))
    }

    /// Anyone can have a browser carry their own logout, so only the end of this browser's session
    /// counts. In a frame, only that frame's storage could be cleared.
    fn clear_if_signed_out(
        &self,
        directory: &Directory,
        request: &Request,
        reply: Reply,
    ) -> Result<Reply, Error> {
        let (cookies, now) = (Cookies::of(directory), self.node.now());
        if let Some(cookie) = cookies.secret(request, cookies::SESSION)
            && !request.is_prefetch_or_embedded()
            && self.node.store().session(cookie.expose(), now)?.is_none()
            && self
                .node
                .store()
                .expired_session(cookie.expose(), now)?
                .is_none()
        {
            return Ok(self.clear_browser(request, cookies.clear(reply, cookies::SESSION)));
        }
        Ok(reply)
    }

    fn report(
        &self,
        directory: &Directory,
        partner: &Partner,
        answer: &LogoutResponse,
    ) -> Result<Reply, Error> {
        let request = &answer.in_response_to;
        let now = self.node.now();
        let asked: Option<String> = self.pending.peek(LOGOUT, request, now)?;
        if asked.as_deref() != Some(partner.id()) {
            let detail = format!("{} was not sent logout request {request:?}", partner.name());
            return Ok(routes::refused(
                directory,
                self.refuse_request("wrong_request", &detail),
            ));
        }
        // By the time of a reload, someone may have signed on again.
        let keep_until = now.checked_add(TIME_TO_SIGN_OUT).unwrap_or(Timestamp::MAX);
        if !self.node.store().use_once(LOGOUT, request, keep_until)? {
            return Ok(Reply::redirect(directory.logout_url().as_str()));
        }
        if answer.status.is_success() && !answer.status.is_partial_logout() {
            let text = format!("You are signed out of {} too.", partner.display_name());
            return Ok(signed_out(directory, &text));
        }
        let status = answer.status.to_string();
        tracing::warn!(partner = partner.name(), status, "logout not confirmed");
        let text = "We could not confirm that you are signed out of every other service. \
            To be sure, close all your browser windows.";
        Ok(signed_out(directory, text))
    }
}

/// Whether the POST came from one of our own pages. `SameSite` alone would admit sibling domains.
fn is_deliberate(directory: &Directory, request: &Request, cookie: &Secret) -> bool {
    let same_origin = match request.header("sec-fetch-site") {
        Some(relation) => relation == "same-origin",
        None => request.header("origin") == Some(&directory.url().origin()),
    };
    let proof = request.field("proof");
    same_origin || proof.is_some_and(|proof| cookie.proves(LOGOUT, &proof))
}

/// Whether this is a browser's visit by cross-site POST, after which a GET would show its session.
fn hides_cookies(request: &Request) -> bool {
    request.method() == "POST"
        && request.names_a_browser()
        && !request.is_prefetch_or_embedded()
        && request.header("sec-fetch-site") == Some("cross-site")
}

fn has_slo(partner: &Partner) -> bool {
    partner.format() == Format::Saml2 && partner.slo().is_some()
}

fn signed_out(directory: &Directory, text: &str) -> Reply {
    let page = Page::new(directory.name(), "You have signed out", text);
    let page = if directory.partners().any(Partner::is_issuer) {
        let login = LocalPath::under(directory.url(), LOGIN);
        page.link("Sign in again", login.as_str())
    } else {
        page.link("Back to the start", routes::landing(directory).as_str())
    };
    page.reply(200)
}
