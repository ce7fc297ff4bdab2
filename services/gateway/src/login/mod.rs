//! The gateway's own login form, and signing out of a session opened there.

mod accounts;
mod directory;
mod throttle;
mod user_file;
mod users;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use asp_receiver::{Account, LocalPath, Reply, Request};
use hyper::HeaderMap;
use jiff::Timestamp;
use tessera_browser::Page;
use tessera_store::{Event, Guess};
use zeroize::Zeroizing;

pub(crate) use self::accounts::{Accounts, UserEntry};
use self::throttle::Throttle;
pub(crate) use self::user_file::UserFile;
pub use self::users::Users;
use crate::config::Login;
use crate::gateway::Service;
use crate::problem::{Problem, off_worker};
use crate::session::{Opening, new_secret, proof, proves};
use crate::tables;

pub(crate) const SIGN_IN: &str = "/tessera/sign-in";
const MAX_NAME: usize = 256;
const MAX_PASSWORD: usize = 1024;
/// Every refusal takes at least this long, which hides whether the name exists.
const REFUSAL_TIME: Duration = Duration::from_millis(500);

/// One request for the form.
pub(crate) struct SignIn<'a> {
    pub(crate) service: &'a Service,
    pub(crate) login: &'a Login,
    pub(crate) request: &'a Request,
    pub(crate) headers: &'a HeaderMap,
    pub(crate) client: IpAddr,
}

impl SignIn<'_> {
    pub(crate) async fn answer(&self) -> Result<Reply, Problem> {
        match self.request.method() {
            "POST" => Ok(self.submit().await.unwrap_or_else(|problem| {
                let text = "We cannot sign you in just now. The fault is ours, and nothing is \
                    wrong with your account. Please try again in a few minutes.";
                let reference = problem.log(None);
                self.form(503, text, |page| page.reference(reference))
            })),
            "GET" | "HEAD" => self.show().await,
            _ => Ok(Reply::method_not_allowed("GET, POST")),
        }
    }

    /// Back and bookmarks lead here too, so the address says nothing of the session.
    async fn show(&self) -> Result<Reply, Problem> {
        if let Some(session) = self.service.sessions.find(self.headers, None).await? {
            let (name, page) = (&session.person().subject, self.page());
            let text = format!("You are signed in as {name}. Signing in again ends that session.");
            let logout = self
                .service
                .config
                .keyring
                .current()
                .logout_url()
                .to_string();
            return Ok(self.form(200, &text, |form| {
                form.link("Continue", page.as_str())
                    .link("Sign out", &logout)
            }));
        }
        Ok(match self.request.parameter("signed_out") {
            Some(_) => self.ask(200, "You have signed out."),
            None => self.ask(200, "Enter your user name and password."),
        })
    }

    async fn submit(&self) -> Result<Reply, Problem> {
        let (cookies, client) = (&self.service.sessions.cookies, self.client);
        let browser = cookies.browser.secret(self.headers);
        let Some(browser) = browser.filter(|it| is_deliberate(self.request, it, SIGN_IN)) else {
            tracing::warn!(%client, "a login was not posted from this browser's own form");
            return Ok(self.ask(
                403,
                "That form had expired, or your browser blocks cookies. Please try again.",
            ));
        };
        let field = |name| self.request.field(name).unwrap_or_default();
        let name = field("user").trim().to_owned();
        let password = Zeroizing::new(field("password").into_owned());
        let throttle = Throttle::new(&self.service.config.keyring.current(), &name);
        let known_for = cookies.known.value(self.headers).unwrap_or_default();

        let turn = Arc::clone(&self.service.guesses).acquire_owned().await;
        let refusal_due = tokio::time::Instant::now() + REFUSAL_TIME;
        let (store, id) = (self.service.sessions.store().clone(), throttle.id());
        let revision = off_worker(move || Ok(tables::revision(&store, &id)?)).await?;
        let counters = throttle.counters(self.login, client, known_for, &revision);
        let (sessions, period) = (Arc::clone(&self.service.sessions), self.login.period);
        let (accounts, typed) = (Arc::clone(&self.login.accounts), password.clone());
        // This runs to its end if the client leaves, so leaving neither hides nor makes a failure.
        let guess = off_worker(move || {
            let (_turn, now) = (turn, || sessions.clock.now());
            sessions.store().limit_guess(&counters, period, now, || {
                let checked_at = now();
                let known = accounts.check(&name, &typed, checked_at)?;
                Ok(known.map(|known| (known, checked_at)))
            })
        });
        match guess.await? {
            Guess::Locked { until } => Ok(self.locked(until).await),
            Guess::Wrong => {
                self.record_refusal("bad_credentials").await;
                tokio::time::sleep_until(refusal_due).await;
                Ok(self.ask(403, "That user name or password is not right."))
            }
            Guess::Right((user, checked_at)) => {
                let known_for = throttle.make_known(known_for, &user.revision);
                let opening = Opening {
                    id: throttle.id(),
                    user,
                    checked_at,
                    browser: proof(browser, "session"),
                    password: self.service.needs_passwords().then_some(password),
                };
                self.open(opening, known_for).await
            }
        }
    }

    async fn open(&self, opening: Opening, known_for: String) -> Result<Reply, Problem> {
        let (sessions, client) = (Arc::clone(&self.service.sessions), self.client);
        let cookies = &self.service.sessions.cookies;
        let hand_off = cookies.hand_off.secret(self.headers);
        let hand_off = hand_off.map(|it| it.to_owned().into());
        let earlier = [sessions.login_secret(self.headers), hand_off];
        let onward = Reply::redirect_within(&self.service.config.url, &self.page());
        let request = self.request.clone().with_body([]);
        let open = move || {
            for secret in earlier.iter().flatten() {
                sessions.end(secret)?;
            }
            let Some(cookie) = sessions.open_login(&opening)? else {
                return Ok(None);
            };
            let user = &opening.user.name;
            let event = Event::new("sign-in", sessions.clock.now()).with("user", user);
            sessions
                .store()
                .audit(event.with("address", client.to_string()))?;
            tracing::info!(%client, "signed in");
            let cookies = &sessions.cookies;
            let reply = onward
                .with_header("set-cookie", &cookies.login.set(&cookie))
                .with_header("set-cookie", &cookies.hand_off.clear())
                .with_header("set-cookie", &cookies.known.set_lasting(&known_for));
            let account = Account::new(sessions.receiver.keyring().current().id(), user);
            let receiver = &sessions.receiver;
            Ok(Some(receiver.note_owner(
                &request,
                &account.to_string(),
                reply,
            )))
        };
        let Some(reply) = off_worker(open).await? else {
            self.record_refusal("session_ended").await;
            let text = "You were signed out while you were signing in. Please try again.";
            return Ok(self.ask(403, text));
        };
        Ok(self.service.clear_unmarked(self.request, reply))
    }

    async fn locked(&self, until: Timestamp) -> Reply {
        self.record_refusal("throttled").await;
        let wait = until.duration_since(self.service.sessions.clock.now());
        let seconds = wait.as_millis().max(1).unsigned_abs().div_ceil(1000);
        let wait = match seconds.div_ceil(60) {
            1 => "a minute".to_owned(),
            minutes => format!("{minutes} minutes"),
        };
        let text = format!("There have been too many wrong passwords. Please try again in {wait}.");
        self.ask(429, &text)
            .with_header("retry-after", &seconds.to_string())
    }

    /// The name is left out, as it may be a password in the wrong field.
    async fn record_refusal(&self, reason: &'static str) {
        let (sessions, client) = (&self.service.sessions, self.client.to_string());
        tracing::warn!(client, reason, "a login was refused");
        let event = Event::new("sign-in", sessions.clock.now())
            .refused(reason)
            .with("address", client);
        let store = sessions.store().clone();
        let record = move || {
            store.audit_refusal(event);
            Ok(())
        };
        if let Err(problem) = off_worker(record).await {
            tracing::error!(
                detail = problem.detail(),
                "the refusal is missing from the audit trail"
            );
        }
    }

    fn ask(&self, status: u16, text: &str) -> Reply {
        self.form(status, text, |page| page)
    }

    fn form(&self, status: u16, text: &str, complete: impl FnOnce(Page) -> Page) -> Reply {
        let (config, mark) = (&self.service.config, &self.service.sessions.cookies.browser);
        let browser = mark
            .secret(self.headers)
            .map_or_else(new_secret, |it| it.to_owned().into());
        let (directory, page) = (config.keyring.current(), self.page());
        let to =
            |route| LocalPath::under(&config.url, route).with_parameter("return_to", page.as_str());
        let mut form = Page::new(directory.name(), "Sign in", text)
            .button(
                "Sign in",
                to(SIGN_IN).as_str(),
                vec![("proof".into(), proof(&browser, SIGN_IN))],
            )
            .input("User name", "user", "username")
            .input("Password", "password", "current-password");
        form = complete(form);
        if self.service.can_ask_a_partner() {
            form = form.link("Sign in at your institution", to("/tessera/login").as_str());
        }
        form.reply(status)
            .with_header("set-cookie", &mark.set(&browser))
    }

    fn page(&self) -> LocalPath {
        let asked = self.request.parameter("return_to");
        asked
            .and_then(|page| LocalPath::parse(&page))
            .unwrap_or_else(|| self.service.landing())
    }
}

/// Signs out on a POST from one of this site's pages, and otherwise asks first.
pub(crate) async fn sign_out(
    service: &Service,
    request: &Request,
    secret: Zeroizing<String>,
) -> Result<Reply, Problem> {
    let directory = service.config.keyring.current();
    let is_same_origin = request.header("sec-fetch-site") == Some("same-origin");
    if request.method() != "POST" || !(is_same_origin || is_deliberate(request, &secret, "logout"))
    {
        let fields = vec![("proof".into(), proof(&secret, "logout"))];
        return Ok(Page::new(
            directory.name(),
            "Sign out?",
            "This ends your session in every application.",
        )
        .button("Sign out", directory.logout_url().as_str(), fields)
        .link("Stay signed in", service.landing().as_str())
        .reply(200));
    }
    let sessions = Arc::clone(&service.sessions);
    let reply = match off_worker(move || sessions.sign_out(&secret)).await {
        Ok(()) => signed_out(service),
        Err(problem) => problem.reply(service, None, None),
    };
    // Whatever fails, the key leaves the browser.
    let reply = reply.with_header("set-cookie", &service.sessions.cookies.login.clear());
    clear_browser(service, request, reply).await
}

pub(crate) async fn clear_browser(
    service: &Service,
    request: &Request,
    reply: Reply,
) -> Result<Reply, Problem> {
    let (sessions, request) = (Arc::clone(&service.sessions), request.clone());
    off_worker(move || Ok(sessions.receiver.clear_browser(&request, reply))).await
}

pub(crate) fn signed_out(service: &Service) -> Reply {
    let form = LocalPath::under(&service.config.url, SIGN_IN).with_parameter("signed_out", "1");
    Reply::redirect_within(&service.config.url, &form)
}

/// Whether a form was posted from the page that was made for this browser.
fn is_deliberate(request: &Request, secret: &str, purpose: &str) -> bool {
    let shown = request.field("proof").unwrap_or_default();
    matches!(
        request.header("sec-fetch-site"),
        None | Some("same-origin" | "none")
    ) && proves(secret, purpose, &shown)
}

fn is_name(name: &str) -> bool {
    (1..=MAX_NAME).contains(&name.len())
        && name.trim() == name
        && !name.chars().any(char::is_control)
}

/// Names are compared without regard to case.
fn fold(name: &str) -> String {
    name.to_lowercase()
}
