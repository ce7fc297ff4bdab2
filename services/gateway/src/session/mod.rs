//! Sessions, whether opened by a hand-off or at the gateway's form.
//!
//! Both are rows in the store, under the hash of a secret. For a hand-off that secret is the
//! receiver's cookie. For a login it is the gateway's cookie behind a label, so that neither
//! cookie can pass for the other.

mod active;
mod cache;
mod cookie_owner;
mod cookies;
pub(crate) mod hosts;
pub(crate) mod leaving;

use std::sync::Arc;
use std::time::Instant;

use asp_receiver::{Receiver, Reply, Request};
use hyper::HeaderMap;
use jiff::Timestamp;
use tessera_browser::site_data::CLEAR_BUT_COOKIES;
use tessera_keyring::Clock;
use tessera_store::{Event, Session, SessionId, Store, cipher};
use tessera_token::Attributes;
use zeroize::Zeroizing;

pub(crate) use self::active::{ActiveSession, Record, to_json};
pub(crate) use self::cache::FRESH_FOR;
use self::cache::{Cache, Snapshot};
pub(crate) use self::cookie_owner::CookieOwner;
pub(crate) use self::cookies::{Cookies, new_secret, proof, proves};
use crate::config::{Config, LOGIN, SignedInBy};
use crate::login::{Accounts, UserEntry};
use crate::problem::{Problem, off_worker};

pub(crate) const CLEAR_SITE_DATA: &str = "clear-site-data";
const LOGIN_LABEL: &str = "login/1/";

pub(crate) struct Sessions {
    pub(crate) receiver: Receiver,
    pub(crate) cookies: Cookies,
    pub(crate) clock: Clock,
    /// Absent if there is no login form.
    accounts: Option<Arc<Accounts>>,
    cache: Cache,
}

/// Who is signed in.
pub(crate) struct Person {
    pub(crate) by: SignedInBy,
    pub(crate) issuer: String,
    pub(crate) subject: String,
    pub(crate) account: String,
    pub(crate) attributes: Attributes,
    /// For a login at the form, the [`UserEntry::revision`] that was checked.
    pub(crate) revision: String,
}

/// A login whose password was right.
pub(crate) struct Opening {
    pub(crate) user: UserEntry,
    /// The user's row in the gateway's own table.
    pub(crate) id: String,
    /// Taken before the check, so that a sign-out or a new password since then bars the session.
    pub(crate) checked_at: Timestamp,
    /// The same for all posts from one browser.
    pub(crate) browser: String,
    /// Absent if no application needs it.
    pub(crate) password: Option<Zeroizing<String>>,
}

impl Sessions {
    pub(crate) fn new(config: &Config, receiver: Receiver, clock: Clock) -> Self {
        Self {
            cookies: Cookies::new(&config.url, receiver.session_cookie_name()),
            receiver: receiver.with_clock(clock.clone()),
            clock,
            accounts: config.login.as_ref().map(|it| Arc::clone(&it.accounts)),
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
    ) -> Result<Option<ActiveSession>, Problem> {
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
                let Some((snapshot, secret)) =
                    off_worker(move || this.read(&presented, linked, stamp)).await?
                else {
                    return Ok(None);
                };
                if !self.is_unchanged(&snapshot.person).await? {
                    tracing::info!("a session ends, as its user was changed or removed");
                    let this = Arc::clone(self);
                    return off_worker(move || this.end(&secret).map(|()| None)).await;
                }
                let snapshot = Arc::new(snapshot);
                self.cache.put(key, Arc::clone(&snapshot));
                snapshot
            }
        };
        let secret = match &snapshot.link {
            Some(link) => hosts::follow(&presented, link),
            None => Some(presented),
        };
        Ok(secret.map(|secret| ActiveSession {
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
            .filter(|_| self.accounts.is_some())?;
        Some([LOGIN_LABEL, cookie].concat().into())
    }

    /// Also gives the session's own secret.
    fn read(
        &self,
        presented: &str,
        linked: bool,
        stamp: Option<String>,
    ) -> Result<Option<(Snapshot, Zeroizing<String>)>, Problem> {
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
        let snapshot = Snapshot {
            id,
            person,
            sealed: self.store().sealed(id)?,
            link,
            stamp,
            read_at,
        };
        Ok(Some((snapshot, secret)))
    }

    /// This counts as activity.
    fn person(&self, secret: &str) -> Result<Option<Person>, Problem> {
        if secret.starts_with(LOGIN_LABEL) {
            let row = self.store().touch_session(secret, self.clock.now())?;
            let issuer = self.receiver.keyring().current().id().to_owned();
            return Ok(row.and_then(|row| {
                Some(Person {
                    by: SignedInBy::Form,
                    account: asp_receiver::Account::new(&issuer, &row.subject).to_string(),
                    attributes: serde_json::from_str(&row.data).ok()?,
                    subject: row.subject,
                    revision: row.signer,
                    issuer,
                })
            }));
        }
        Ok(self
            .receiver
            .session(&self.showing(secret))?
            .map(|user| Person {
                by: SignedInBy::Partner(user.issuer().to_owned()),
                issuer: user.issuer().to_owned(),
                subject: user.subject().to_owned(),
                account: user.account().to_string(),
                attributes: user.attributes().clone(),
                revision: String::new(),
            }))
    }

    /// Whether the user file or directory still has a user of the form as they signed in.
    async fn is_unchanged(&self, person: &Arc<Person>) -> Result<bool, Problem> {
        match &self.accounts {
            _ if person.by != SignedInBy::Form => Ok(true),
            Some(accounts) => accounts.still_has(person, self.clock.now()).await,
            None => Ok(false),
        }
    }

    fn showing(&self, hand_off_cookie: &str) -> Request {
        let cookie = [self.cookies.hand_off.name(), "=", hand_off_cookie].concat();
        Request::new("GET", "/").with_header("cookie", cookie)
    }

    /// Opens a session and gives its cookie's value, unless the user has been signed out since the
    /// check. This blocks.
    pub(crate) fn open_login(
        &self,
        opening: &Opening,
    ) -> Result<Option<Zeroizing<String>>, Problem> {
        let user = &opening.user;
        let directory = self.receiver.keyring().current();
        let (settings, now) = (directory.sessions(), self.clock.now());
        let after = |duration| now.checked_add(duration).unwrap_or(Timestamp::MAX);
        let row = Session {
            issuer_id: LOGIN.to_owned(),
            subject: user.name.clone(),
            reference: opening.browser.clone(),
            signer: user.revision.clone(),
            data: serde_json::to_string(&user.attributes).map_err(Problem::unavailable)?,
            issued: opening.checked_at,
            started: now,
            idle: settings.idle(),
            expires: after(settings.idle()),
            limit: after(settings.absolute()),
            ..Session::default()
        };
        let cookie = new_secret();
        let secret = Zeroizing::new([LOGIN_LABEL, &cookie].concat());
        let opened = self.store().write(|tx| {
            tx.open_session(&secret, &row)?;
            crate::tables::note_login(tx, &opening.id, &user.revision, opening.checked_at)
        });
        match opened {
            Err(tessera_store::Error::Conflict) => return Ok(None),
            other => other?,
        }
        if let Some(password) = &opening.password {
            let name = Record::Password.name();
            let sealed = cipher::seal(&secret, &name, password.as_bytes())?;
            self.store()
                .swap_sealed(SessionId::of(&secret), &name, None, &sealed)?;
        }
        Ok(Some(cookie))
    }

    /// Ends a session opened at the form. A form that was posted twice opened two, of which the
    /// browser kept one, so the user's others from that browser end too. This blocks.
    pub(crate) fn sign_out(&self, secret: &str) -> Result<(), Problem> {
        let now = self.clock.now();
        let row = self.store().session(secret, now)?;
        self.end(secret)?;
        if let Some(row) = row.filter(|row| !row.reference.is_empty()) {
            self.store()
                .end_sessions(LOGIN, &row.subject, Some(&row.reference), now, now)?;
        }
        Ok(())
    }

    /// Ends a session of either kind, which erases its records. This blocks.
    pub(crate) fn end(&self, secret: &str) -> Result<(), Problem> {
        if !secret.starts_with(LOGIN_LABEL) {
            self.receiver.end(&self.showing(secret))?;
        } else if let Some(row) = self
            .store()
            .end_session(secret, self.clock.now(), |_| false)?
        {
            tracing::info!("signed out");
            self.forget(SessionId::of(secret));
            self.store()
                .audit(Event::new("sign-out", self.clock.now()).with("user", row.subject))?;
        }
        self.forget(SessionId::of(secret));
        Ok(())
    }

    /// For the reply that opens a session. A browser with no owner's mark may still hold a user's
    /// web storage, since any site in the domain can clear its cookies.
    pub(crate) fn clear_unmarked(&self, request: &Request, reply: Reply) -> Reply {
        let mut names = request.cookies().map(|(name, _)| name);
        let is_marked =
            names.any(|name| self.receiver.owns_cookie(name) && name.ends_with("-owner"));
        match is_marked || reply.header(CLEAR_SITE_DATA).is_some() {
            true => reply,
            false => reply.with_header(CLEAR_SITE_DATA, CLEAR_BUT_COOKIES),
        }
    }

    /// Makes this node ask the store about a session at its next request.
    pub(crate) fn forget(&self, id: SessionId) {
        self.cache.forget(id);
    }

    pub(crate) fn prune(&self) {
        self.cache.prune();
        if let Some(accounts) = &self.accounts {
            accounts.prune(self.clock.now());
        }
    }

    /// A store, file or directory that does not answer counts as the end.
    async fn until_ended(self: Arc<Self>, id: SessionId, person: Arc<Person>) {
        loop {
            tokio::time::sleep(FRESH_FOR).await;
            let (this, user) = (Arc::clone(&self), Arc::clone(&person));
            let is_live = off_worker(move || this.is_live(id, &user)).await;
            if !(is_live.unwrap_or(false) && self.is_unchanged(&person).await.unwrap_or(false)) {
                return;
            }
        }
    }

    fn is_live(&self, id: SessionId, person: &Person) -> Result<bool, Problem> {
        let Some(signer) = self.store().session_signer(id, self.clock.now())? else {
            return Ok(false);
        };
        let directory = self.receiver.keyring().current();
        let is_issuer = directory
            .partner_by_id(&person.issuer)
            .is_some_and(|partner| partner.is_issuer());
        let is_unrevoked = signer
            .parse()
            .is_ok_and(|signer| !directory.is_revoked(&signer));
        Ok(person.by == SignedInBy::Form || (is_issuer && is_unrevoked))
    }
}
