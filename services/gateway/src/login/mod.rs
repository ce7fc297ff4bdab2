//! The gateway's own login form, and signing out of a session opened there.

mod directory;
mod throttle;
mod users;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use asp_receiver::{LocalPath, Reply, Request};
use hyper::HeaderMap;
use tessera_browser::Page;
use tessera_store::Event;
use tessera_token::Attributes;
use zeroize::Zeroizing;

use self::throttle::Attempt;
pub(crate) use self::users::UserFile;
pub use self::users::Users;
use crate::config::{Accounts, Login};
use crate::gateway::Node;
use crate::problem::{Problem, off_worker};
use crate::session::{new_secret, proof, proves};

pub(crate) const SIGN_IN: &str = "/tessera/sign-in";
const MAX_NAME: usize = 256;
const MAX_PASSWORD: usize = 1024;
/// Every refusal takes at least this long, which hides whether the name exists.
const REFUSAL_TIME: Duration = Duration::from_millis(500);

/// A user whose password was right, named as the file or directory spells it.
struct Known {
    name: String,
    attributes: Attributes,
}

/// One request for the form.
pub(crate) struct SignIn<'a> {
    pub(crate) node: &'a Node,
    pub(crate) login: &'a Login,
    pub(crate) request: &'a Request,
    pub(crate) headers: &'a HeaderMap,
    pub(crate) client: IpAddr,
}

impl SignIn<'_> {
    pub(crate) async fn answer(&self) -> Result<Reply, Problem> {
        match self.request.method() {
            "POST" => self.submit().await,
            "GET" if self.request.parameter("signed_out").is_some() => {
                Ok(self.form(200, "You have signed out."))
            }
            "GET" => Ok(self.form(200, "Enter your user name and password.")),
            _ => Ok(Reply::method_not_allowed("GET, POST")),
        }
    }

    async fn submit(&self) -> Result<Reply, Problem> {
        let (sessions, client) = (&self.node.sessions, self.client);
        if !is_deliberate(
            self.request,
            sessions.cookies.browser.secret(self.headers),
            SIGN_IN,
        ) {
            tracing::warn!(%client, "a login was not posted from this browser's own form");
            return Ok(self.form(
                403,
                "That form had expired, or your browser blocks cookies. Please try again.",
            ));
        }
        let name = self.request.field("user").unwrap_or_default();
        let password = Zeroizing::new(
            self.request
                .field("password")
                .unwrap_or_default()
                .into_owned(),
        );
        let directory = self.node.config.keyring.current();
        let attempt = Attempt::new(
            self.login,
            &directory,
            name.trim(),
            client,
            sessions.clock.now(),
        );
        let (store, counted) = (sessions.store().clone(), attempt.clone());
        if !off_worker(move || Ok(counted.count(&store)?)).await? {
            self.record_refusal("throttled").await;
            let reply = self.form(
                429,
                "There have been too many attempts. Please try again later.",
            );
            return Ok(reply.with_header("retry-after", &self.login.period.as_secs().to_string()));
        }

        let refusal_due = tokio::time::Instant::now() + REFUSAL_TIME;
        let Some(checked) = self.check(name.trim(), &password).await.transpose() else {
            self.record_refusal("bad_credentials").await;
            tokio::time::sleep_until(refusal_due).await;
            return Ok(self.form(403, "That user name or password is not right."));
        };
        let hand_off = sessions
            .cookies
            .hand_off
            .secret(self.headers)
            .map(|it| it.to_owned().into());
        let earlier = [sessions.login_secret(self.headers), hand_off];
        let (opening, keeps_password) = (Arc::clone(sessions), self.node.needs_passwords());
        let open = move || {
            // An outage is no fault of the user's either.
            attempt.forgive(opening.store())?;
            let known = checked?;
            for secret in earlier.iter().flatten() {
                opening.end(secret)?;
            }
            let cookie = opening.open_login(
                &known.name,
                &known.attributes,
                keeps_password.then_some(&password),
            )?;
            let event = Event::new("sign-in", opening.clock.now()).with("user", &known.name);
            opening
                .store()
                .audit(event.with("address", client.to_string()))?;
            tracing::info!(user = known.name, %client, "signed in");
            Ok(cookie)
        };
        let cookie = off_worker(open).await?;
        Ok(Reply::redirect_within(&self.node.config.url, &self.page())
            .with_header("set-cookie", &sessions.cookies.login.set(&cookie))
            .with_header("set-cookie", &sessions.cookies.hand_off.clear()))
    }

    async fn check(
        &self,
        name: &str,
        password: &Zeroizing<String>,
    ) -> Result<Option<Known>, Problem> {
        // Written in C, a directory may read a password as empty if it starts with NUL.
        if !is_name(name)
            || password.is_empty()
            || password.len() > MAX_PASSWORD
            || password.contains('\0')
        {
            return Ok(None);
        }
        match &self.login.accounts {
            Accounts::Ldap(accounts) => directory::check(accounts, name, password).await,
            Accounts::File(path) => {
                let turn = Arc::clone(&self.node.hashing).acquire_owned().await;
                let (path, name, password) = (path.clone(), name.to_owned(), password.clone());
                off_worker(move || {
                    let _turn = turn;
                    Ok(UserFile::read(&path)
                        .map_err(Problem::unavailable)?
                        .check(&name, &password))
                })
                .await
            }
        }
    }

    /// The name is left out, as it may be a password in the wrong field.
    async fn record_refusal(&self, reason: &'static str) {
        let (sessions, client) = (&self.node.sessions, self.client.to_string());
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

    fn form(&self, status: u16, text: &str) -> Reply {
        let (config, mark) = (&self.node.config, &self.node.sessions.cookies.browser);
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
        if directory.partners().any(|partner| partner.sso().is_some()) {
            form = form.link("Sign in at your institution", to("/tessera/login").as_str());
        }
        form.reply(status)
            .with_header("set-cookie", &mark.set(&browser))
    }

    fn page(&self) -> LocalPath {
        let asked = self.request.parameter("return_to");
        asked
            .and_then(|page| LocalPath::parse(&page))
            .unwrap_or_else(|| self.node.landing())
    }
}

/// Signs out on a POST from one of this site's pages, and otherwise asks first.
pub(crate) async fn sign_out(
    node: &Node,
    request: &Request,
    secret: Zeroizing<String>,
) -> Result<Reply, Problem> {
    let directory = node.config.keyring.current();
    let is_same_origin = request.header("sec-fetch-site") == Some("same-origin");
    if request.method() != "POST"
        || !(is_same_origin || is_deliberate(request, Some(&secret), "logout"))
    {
        let fields = vec![("proof".into(), proof(&secret, "logout"))];
        return Ok(Page::new(
            directory.name(),
            "Sign out?",
            "This ends your session in every application.",
        )
        .button("Sign out", directory.logout_url().as_str(), fields)
        .link("Stay signed in", node.landing().as_str())
        .reply(200));
    }
    let sessions = Arc::clone(&node.sessions);
    let reply = match off_worker(move || sessions.end(&secret)).await {
        Ok(()) => {
            let form =
                LocalPath::under(&node.config.url, SIGN_IN).with_parameter("signed_out", "1");
            Reply::redirect_within(&node.config.url, &form)
        }
        Err(problem) => problem.reply(directory.name(), None),
    };
    // Whatever fails, the key leaves the browser.
    Ok(reply.with_header("set-cookie", &node.sessions.cookies.login.clear()))
}

/// Whether a form was posted from the page that was made for this browser.
fn is_deliberate(request: &Request, secret: Option<&str>, purpose: &str) -> bool {
    let shown = request.field("proof").unwrap_or_default();
    matches!(
        request.header("sec-fetch-site"),
        None | Some("same-origin" | "none")
    ) && secret.is_some_and(|secret| proves(secret, purpose, &shown))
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
