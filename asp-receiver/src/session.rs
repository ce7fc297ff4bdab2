//! Opens, finds and times out server-side sessions.

use jiff::Timestamp;
use tessera_browser::{LocalPath, Page, Reply, Request};
use tessera_keyring::{Directory, Partner};
use tessera_store::Session;

use crate::cookies::{self, Cookies, Secret};
use crate::login::AFTER_FORM;
use crate::routes::{self, LOGIN};
use crate::signed_in::Identity;
use crate::{Error, Receiver, SignedIn};

impl Receiver {
    /// The signed-in user, or the reply to send instead: the road to the bank and back for a
    /// navigation, 401 for a background request, and 503 with the store down.
    pub fn require(&self, request: &Request) -> Result<SignedIn, Reply> {
        let directory = &self.node.directory();
        match self.session(request) {
            Ok(Some(user)) => Ok(user),
            Ok(None) => Err(challenge(directory, request)),
            Err(error) => Err(self.failure(directory, &error)),
        }
    }

    /// The signed-in user, if there is one. This counts as activity.
    pub fn session(&self, request: &Request) -> Result<Option<SignedIn>, Error> {
        let directory = &self.node.directory();
        let Some(cookie) = Cookies::of(directory).secret(request, cookies::SESSION) else {
            return Ok(None);
        };
        let Some(row) = self
            .node
            .store()
            .touch_session(cookie.expose(), self.node.now())?
        else {
            return Ok(None);
        };
        match Identity::from_json(&row.data).filter(|identity| is_trusted(directory, identity)) {
            Some(identity) => Ok(Some(SignedIn::new(identity, row.limit, cookie))),
            None => {
                self.end_session(
                    directory,
                    &cookie,
                    "its certificate or partner was withdrawn",
                )?;
                Ok(None)
            }
        }
    }

    /// Ends the request's session, if it has one, because the browser has signed in some other way.
    pub fn end(&self, request: &Request) -> Result<(), Error> {
        let directory = &self.node.directory();
        match Cookies::of(directory).secret(request, cookies::SESSION) {
            Some(cookie) => self.end_session(directory, &cookie, "another sign-in replaced it"),
            None => Ok(()),
        }
    }

    /// Times a session out now, so that the next page demands fresh credentials at the bank.
    pub fn time_out(&self, user: &SignedIn) -> Result<(), Error> {
        self.node
            .store()
            .time_out_session(user.cookie().expose(), self.node.now())?;
        Ok(())
    }

    /// Opens a session with a new id in place of the browser's present one. `None` means that a
    /// logout, a revocation or the bank's limit came first.
    pub(crate) fn open_session(
        &self,
        directory: &Directory,
        request: &Request,
        identity: Identity,
    ) -> Result<Option<Secret>, Error> {
        let now = self.node.now();
        let old_cookie = Cookies::of(directory).secret(request, cookies::SESSION);
        let row = new_row(directory, &identity, now);
        let cookie = Secret::random();
        if row.limit <= now
            || !is_trusted(directory, &identity)
            || !self.node.store().open_session(cookie.expose(), &row)?
        {
            return Ok(None);
        }
        if let Some(cookie) = &old_cookie {
            self.end_session(directory, cookie, "a new sign-on replaced it")?;
        }
        Ok(Some(cookie))
    }

    /// Ends a session, and queues the notice that ends its hand-off at the bank.
    fn end_session(&self, directory: &Directory, cookie: &Secret, why: &str) -> Result<(), Error> {
        let notify = |row: &Session| directory.partner_by_id(&row.issuer_id).is_some_and(hears);
        let now = self.node.now();
        if let Some(row) = self
            .node
            .store()
            .end_session(cookie.expose(), now, notify)?
        {
            self.note_signed_out(
                directory.name_of(&row.issuer_id),
                &row.subject,
                Some(&row.token_id),
                why,
            );
        }
        Ok(())
    }
}

/// Retiring a certificate in a rollover leaves its sessions alone. Revoking it does not, nor does
/// removing the partner or its right to sign users in, or giving its name to another.
fn is_trusted(directory: &Directory, identity: &Identity) -> bool {
    #[cfg(feature = "threshold")]
    if crate::quorum::still_vouches(directory, identity) {
        return true;
    }
    let partner = directory.partner(&identity.partner);
    let certificate = identity.token.certificate.parse();
    partner.is_ok_and(|partner| partner.id() == identity.issuer && partner.is_issuer())
        && certificate.is_ok_and(|fingerprint| !directory.is_revoked(&fingerprint))
}

fn new_row(directory: &Directory, identity: &Identity, now: Timestamp) -> Session {
    let settings = directory.sessions();
    let after = |duration| now.checked_add(duration).unwrap_or(Timestamp::MAX);
    let limit = limit(directory, identity, now);
    let extends =
        identity.session.is_some() && directory.partner(&identity.partner).is_ok_and(hears);
    Session {
        // A quorum has no id, and stands under its label.
        issuer_id: match identity.issuer.as_str() {
            "" => identity.partner.clone(),
            id => id.to_owned(),
        },
        subject: identity.name_id.value.clone(),
        reference: identity.session.clone().unwrap_or_default(),
        token_id: identity.token_id.clone(),
        signer: identity.token.certificate.clone(),
        data: identity.to_json(),
        issued: identity.token.issued_at,
        started: now,
        idle: settings.idle(),
        expires: after(settings.idle()).min(limit),
        limit,
        extend_every: extends.then(|| settings.extend_every()),
    }
}

/// When a session opened now ends, however active it is.
pub(crate) fn limit(directory: &Directory, identity: &Identity, now: Timestamp) -> Timestamp {
    let ours = now.checked_add(directory.sessions().absolute());
    let banks = identity.session_limit.unwrap_or(Timestamp::MAX);
    ours.unwrap_or(Timestamp::MAX).min(banks)
}

/// Whether the partner takes logout and extension notices over the back channel.
pub(crate) fn hears(partner: &Partner) -> bool {
    partner.runs_tessera() && partner.backchannel_url().is_some()
}

/// The reply to someone with no session. It writes nothing, since a public page that merely asks
/// who is there throws it away.
pub(crate) fn challenge(directory: &Directory, request: &Request) -> Reply {
    let login = LocalPath::under(directory.url(), LOGIN);
    if request.is_navigation() {
        // A form cannot be posted again after the trip, so its user returns to the page it was on.
        let (page, login) = match request.method() {
            "GET" | "HEAD" => (Some(request.target()), login),
            _ => (
                request.header("referer"),
                login.with_parameter(AFTER_FORM, "1"),
            ),
        };
        let page = routes::return_address(directory, page);
        let login = login.with_parameter("return_to", page.as_str());
        return Reply::redirect_within(directory.url(), &login);
    }
    let login = login.on(directory.url());
    let reply = if request.wants_html() {
        let text = "Your session has ended. Reload the page to continue.";
        Page::new(directory.name(), "Please sign in", text)
            .link("Sign in", &login)
            .reply(401)
    } else {
        let body = serde_json::json!({ "error": "not_signed_in", "login": login });
        Reply::new(401, "application/json", body.to_string())
    };
    reply.with_header("www-authenticate", &format!("Tessera login=\"{login}\""))
}
