//! Sessions, whether opened by a hand-off or at the gateway's form.
//!
//! Both are rows in the store, under the hash of a secret. For a hand-off that secret is the
//! receiver's cookie. For a login it is the gateway's cookie behind a label, so that neither
//! cookie can pass for the other.

mod cache;
mod cookies;
pub(crate) mod hosts;
mod seal;
mod tenancy;
mod visit;

use std::sync::Arc;
use std::time::Instant;

use asp_receiver::{Receiver, Request};
use hyper::HeaderMap;
use jiff::Timestamp;
use tessera_keyring::Clock;
use tessera_store::{Event, Session, SessionId, Store};
use tessera_token::Attributes;
use zeroize::Zeroizing;

pub(crate) use self::cache::FRESH_FOR;
use self::cache::{Cache, Snapshot};
pub(crate) use self::cookies::{Cookies, new_secret, proof, proves};
pub(crate) use self::tenancy::Tenancy;
pub(crate) use self::visit::{Record, Visit, to_json};
use crate::config::{Config, LOGIN};
use crate::problem::{Problem, off_worker};

const LOGIN_LABEL: &str = "login/1/";

pub(crate) struct Sessions {
    pub(crate) receiver: Receiver,
    pub(crate) cookies: Cookies,
    pub(crate) clock: Clock,
    has_login: bool,
    cache: Cache,
}

/// Who is signed in.
pub(crate) struct Person {
    /// The partner's name, or [`LOGIN`].
    pub(crate) source: String,
    pub(crate) issuer: String,
    pub(crate) subject: String,
    pub(crate) account: String,
    pub(crate) attributes: Attributes,
}

impl Sessions {
    pub(crate) fn new(config: &Config, receiver: Receiver, clock: Clock) -> Self {
        Self {
            cookies: Cookies::new(&config.url, receiver.session_cookie_name()),
            receiver: receiver.with_clock(clock.clone()),
            clock,
            has_login: config.login.is_some(),
            cache: Cache::default(),
        }
    }

    pub(crate) fn store(&self) -> &Store {
        self.receiver.store()
    }

    /// The request's session. `host` is an application's own host name, if it came to one.
    pub(crate) async fn find(
        self: &Arc<Self>,
        headers: &HeaderMap,
        host: Option<&str>,
    ) -> Result<Option<Visit>, Problem> {
        let presented = match host {
            Some(host) => self
                .cookies
                .host
                .secret(headers)
                .map(|cookie| hosts::link_secret(host, cookie)),
            None => self.secret(headers),
        };
        let Some(presented) = presented else {
            return Ok(None);
        };
        let (key, stamp) = (
            SessionId::of(&presented),
            self.cookies.stamp.secret(headers),
        );
        let snapshot = match self.cache.get(key, stamp) {
            Some(snapshot) => snapshot,
            None => {
                let (this, presented) = (Arc::clone(self), presented.clone());
                let (linked, stamp) = (host.is_some(), stamp.map(str::to_owned));
                let Some(snapshot) =
                    off_worker(move || this.read(&presented, linked, stamp)).await?
                else {
                    return Ok(None);
                };
                let snapshot = Arc::new(snapshot);
                self.cache.put(key, Arc::clone(&snapshot));
                snapshot
            }
        };
        let secret = match &snapshot.link {
            Some(link) => hosts::follow(&presented, link),
            None => Some(presented),
        };
        Ok(secret.map(|secret| Visit {
            sessions: Arc::clone(self),
            snapshot,
            secret,
            changed: false,
        }))
    }

    /// The secret that a request to the gateway's own host shows, live or not.
    pub(crate) fn secret(&self, headers: &HeaderMap) -> Option<Zeroizing<String>> {
        let hand_off = || Some(self.cookies.hand_off.secret(headers)?.to_owned().into());
        self.login_secret(headers).or_else(hand_off)
    }

    pub(crate) fn login_secret(&self, headers: &HeaderMap) -> Option<Zeroizing<String>> {
        let cookie = self
            .cookies
            .login
            .secret(headers)
            .filter(|_| self.has_login)?;
        Some([LOGIN_LABEL, cookie].concat().into())
    }

    fn read(
        &self,
        presented: &str,
        linked: bool,
        stamp: Option<String>,
    ) -> Result<Option<Snapshot>, Problem> {
        let read_at = Instant::now();
        let link = if linked {
            self.store().pending(presented, self.clock.now())?
        } else {
            None
        };
        let secret = match &link {
            Some(link) => hosts::follow(presented, link),
            None => (!linked).then(|| presented.to_owned().into()),
        };
        let Some(secret) = secret else {
            return Ok(None);
        };
        let Some(person) = self.person(&secret)?.map(Arc::new) else {
            return Ok(None);
        };
        let id = SessionId::of(&secret);
        Ok(Some(Snapshot {
            id,
            person,
            sealed: self.store().sealed(id)?,
            link,
            stamp,
            read_at,
        }))
    }

    /// This counts as activity.
    fn person(&self, secret: &str) -> Result<Option<Person>, Problem> {
        if secret.starts_with(LOGIN_LABEL) {
            let row = self.store().touch_session(secret, self.clock.now())?;
            let issuer = self.receiver.keyring().current().id().to_owned();
            return Ok(row.filter(|_| self.has_login).and_then(|row| {
                Some(Person {
                    source: LOGIN.to_owned(),
                    account: asp_receiver::Account::new(&issuer, &row.subject).to_string(),
                    attributes: serde_json::from_str(&row.data).ok()?,
                    subject: row.subject,
                    issuer,
                })
            }));
        }
        Ok(self
            .receiver
            .session(&self.showing(secret))?
            .map(|user| Person {
                source: user.partner().to_owned(),
                issuer: user.issuer().to_owned(),
                subject: user.subject().to_owned(),
                account: user.account().to_string(),
                attributes: user.attributes().clone(),
            }))
    }

    fn showing(&self, hand_off_cookie: &str) -> Request {
        let cookie = [self.cookies.hand_off.name(), "=", hand_off_cookie].concat();
        Request::new("GET", "/").with_header("cookie", cookie)
    }

    /// Opens a session for a user whose password was right, and gives its cookie's value. This
    /// blocks.
    pub(crate) fn open_login(
        &self,
        user: &str,
        attributes: &Attributes,
        password: Option<&str>,
    ) -> Result<Zeroizing<String>, Problem> {
        let directory = self.receiver.keyring().current();
        let (settings, now) = (directory.sessions(), self.clock.now());
        let after = |duration| now.checked_add(duration).unwrap_or(Timestamp::MAX);
        let row = Session {
            issuer_id: LOGIN.to_owned(),
            subject: user.to_owned(),
            data: serde_json::to_string(attributes).map_err(Problem::unavailable)?,
            issued: now,
            started: now,
            idle: settings.idle(),
            expires: after(settings.idle()),
            limit: after(settings.absolute()),
            ..Session::default()
        };
        let cookie = new_secret();
        let secret = Zeroizing::new([LOGIN_LABEL, &cookie].concat());
        if !self.store().open_session(&secret, &row)? {
            return Err(Problem::session_ended());
        }
        if let Some(password) = password {
            let name = Record::Password.name();
            let sealed = seal::seal(&secret, &name, password.as_bytes())?;
            self.store()
                .swap_sealed(SessionId::of(&secret), &name, None, &sealed)?;
        }
        Ok(cookie)
    }

    /// Ends a session of either kind, which erases its records. This blocks.
    pub(crate) fn end(&self, secret: &str) -> Result<(), Problem> {
        if !secret.starts_with(LOGIN_LABEL) {
            self.receiver.end(&self.showing(secret))?;
        } else if let Some(row) = self
            .store()
            .end_session(secret, self.clock.now(), |_| false)?
        {
            tracing::info!(user = row.subject, "signed out");
            self.forget(SessionId::of(secret));
            self.store()
                .audit(Event::new("sign-out", self.clock.now()).with("user", row.subject))?;
        }
        self.forget(SessionId::of(secret));
        Ok(())
    }

    /// Makes this node ask the store about a session at its next request.
    pub(crate) fn forget(&self, id: SessionId) {
        self.cache.forget(id);
    }

    pub(crate) fn prune(&self) {
        self.cache.prune();
    }

    /// A store that does not answer counts as the end.
    async fn until_ended(self: Arc<Self>, id: SessionId) {
        loop {
            tokio::time::sleep(FRESH_FOR).await;
            let this = Arc::clone(&self);
            if !off_worker(move || this.is_live(id)).await.unwrap_or(false) {
                return;
            }
        }
    }

    fn is_live(&self, id: SessionId) -> Result<bool, Problem> {
        let directory = self.receiver.keyring().current();
        Ok(self
            .store()
            .session_origin(id, self.clock.now())?
            .is_some_and(|(source, signer)| {
                let is_unrevoked = signer
                    .parse()
                    .is_ok_and(|signer| !directory.is_revoked(&signer));
                source == LOGIN || (is_unrevoked && directory.partner_by_id(&source).is_some())
            }))
    }
}
