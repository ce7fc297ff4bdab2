//! The gateway's own paths, and the receiver's.

use std::sync::Arc;

use asp_receiver::{LocalPath, Reply, Request};
use http_body_util::BodyExt as _;
use hyper::HeaderMap;
use hyper::body::Incoming;
use tessera_browser::Page;
use tessera_browser::admission::Arrival;
use tessera_store::SessionId;

use super::{Call, START, plain};
use crate::login::{self, SIGN_IN, SignIn};
use crate::problem::{Kind, Problem, off_worker};
use crate::proxy;
use crate::session::hosts::{self, ENTER};
use crate::session::leaving::{self, LEAVE};
use crate::session::{CLEAR_SITE_DATA, Sessions};

const HEALTH: &str = "/tessera/health";
/// The receiver's steps that open a session, and that clear the last user's cookies.
const CONTINUE: &str = "/tessera/continue";
const CLEAR: &str = "/tessera/clear";

impl Call<'_> {
    pub(super) async fn own_page(
        self,
        request: hyper::Request<Incoming>,
    ) -> Result<Reply, Problem> {
        let (head, body) = request.into_parts();
        let (service, headers) = (self.service, &head.headers);
        let request = plain(&head.method, proxy::target(&head.uri), headers);
        let arrival = match service
            .admission
            .read(request, body.into_data_stream())
            .await
        {
            Ok(arrival) => arrival,
            Err(turned_away) => return Ok(turned_away),
        };
        let request = &arrival.request;
        let directory = service.config.keyring.current();

        match (request.path(), self.host) {
            (HEALTH, _) => {
                let store = service.sessions.store().clone();
                off_worker(move || Ok(store.check()?)).await?;
                Ok(Reply::new(200, "text/plain", "ok\n"))
            }
            (START, _) => self.start(request, headers).await,
            (ENTER, Some(host)) if request.method() == "POST" => {
                hosts::receive(&service.sessions, host, request)
            }
            (ENTER, Some(host)) => hosts::admit(&service.sessions, host, request, headers).await,
            (ENTER, None) => self.enter(request, headers).await,
            (LEAVE, Some(host)) => leaving::leave_host(service, host, headers).await,
            (LEAVE, None) => leaving::go_on(service, headers).await,
            (CLEAR, Some(_)) => self.receive(arrival, headers).await,
            ("/tessera/logout", Some(_)) => Ok(Reply::redirect(directory.logout_url().as_str())),
            (SIGN_IN, None) if let Some(login) = &service.config.login => {
                let _place = match service.admission.place() {
                    Ok(place) => place,
                    Err(turned_away) => return Ok(turned_away),
                };
                SignIn {
                    service,
                    login,
                    request,
                    headers,
                    client: self.client,
                }
                .answer()
                .await
            }
            (path, None) if path == directory.logout_url().url().path() => {
                self.log_out(arrival, headers).await
            }
            (path, None) if service.sessions.receiver.serves(path) => {
                self.receive(arrival, headers).await
            }
            ("/" | "/tessera/", None) => self.home(request, headers).await,
            _ => Err(Problem::new(Kind::NotFound, "no application has that path")),
        }
    }

    async fn log_out(&self, arrival: Arrival, headers: &HeaderMap) -> Result<Reply, Problem> {
        let (service, cookies) = (self.service, &self.service.sessions.cookies);
        let request = &arrival.request.clone();
        let has_form = service.config.login.is_some();
        // With no session's cookie, this is the second click of two.
        let is_own_post =
            request.method() == "POST" && request.header("sec-fetch-site") == Some("same-origin");
        let reply = match service.sessions.login_secret(headers) {
            Some(secret) => login::sign_out(service, request, secret).await?,
            None if cookies.hand_off.secret(headers).is_some() => {
                self.receive(arrival, headers).await?
            }
            None if is_own_post && cookies.leaving.secret(headers).is_some() => {
                return Ok(Reply::redirect(LEAVE));
            }
            None if is_own_post && has_form => {
                login::clear_browser(service, request, login::signed_out(service)).await?
            }
            None if request.method() == "GET" && has_form && !service.can_ask_a_partner() => {
                login::signed_out(service)
            }
            None => self.receive(arrival, headers).await?,
        };
        Ok(match reply.header(CLEAR_SITE_DATA) {
            Some(_) => leaving::begin(service, request, headers, reply).await,
            None => reply,
        })
    }

    /// A hand-off replaces a session opened at the form, as a login replaces a hand-off.
    async fn receive(&self, arrival: Arrival, headers: &HeaderMap) -> Result<Reply, Problem> {
        let sessions = Arc::clone(&self.service.sessions);
        let hand_off = sessions.cookies.hand_off.secret(headers).map(SessionId::of);
        let login = sessions.login_secret(headers);
        let costly = sessions.receiver.is_costly(arrival.request.path());
        let continuing = Some(&arrival.request)
            .filter(|it| it.path() == CONTINUE)
            .cloned();
        let handle = move |request: Request| {
            let reply = sessions
                .receiver
                .handle(&request)
                .unwrap_or_else(Reply::not_found);
            if let Some(id) = hand_off {
                sessions.forget(id);
            }
            match login.filter(|_| opens_session(&sessions, &request, &reply)) {
                Some(secret) => {
                    sessions.end(&secret)?;
                    Ok(reply.with_header("set-cookie", &sessions.cookies.login.clear()))
                }
                None => Ok::<_, Problem>(reply),
            }
        };
        let outcome = self.service.admission.run(arrival, costly, handle).await;
        let reply = outcome.unwrap_or_else(Ok)?;
        Ok(match continuing {
            Some(request) if opens_session(&self.service.sessions, &request, &reply) => {
                self.service.clear_unmarked(&request, reply)
            }
            _ => reply,
        })
    }

    async fn start(&self, request: &Request, headers: &HeaderMap) -> Result<Reply, Problem> {
        let first_here = || LocalPath::parse(&self.host?.prefix);
        let asked = request
            .parameter("return_to")
            .and_then(|page| LocalPath::parse(&page));
        let asked =
            asked.filter(|page| self.host.is_none() || self.application(page.as_str()).is_some());
        let page = asked
            .or_else(first_here)
            .unwrap_or_else(|| self.service.landing());
        let hostname = self.hostname();
        Ok(match self.service.sessions.find(headers, hostname).await? {
            Some(_) => Reply::redirect(&format!("{}{page}", self.origin())),
            None => self.send_to_sign_in(self.application(page.as_str()), &page, request, headers),
        })
    }

    async fn enter(&self, request: &Request, headers: &HeaderMap) -> Result<Reply, Problem> {
        let name = request.parameter("application").unwrap_or_default();
        let mut applications = self.service.config.applications.iter();
        let application = applications
            .find(|it| it.name == name && self.service.own_host(it).is_some())
            .ok_or_else(|| {
                Problem::new(Kind::NotFound, "no such application has a host of its own")
            })?;
        // A script that fetched the page could read the ticket.
        let session = self.service.sessions.find(headers, None).await?;
        match session.filter(|_| request.is_navigation()) {
            Some(session) => hosts::issue(session, application, request).await,
            None => Ok(self.challenge(Some(application), request, headers)),
        }
    }

    /// Lists the user's applications.
    async fn home(&self, request: &Request, headers: &HeaderMap) -> Result<Reply, Problem> {
        let Some(session) = self.service.sessions.find(headers, None).await? else {
            return Ok(self.challenge(None, request, headers));
        };
        let (person, directory) = (session.person(), self.service.config.keyring.current());
        let text = format!("You are signed in as {}.", person.subject);
        let open = self
            .service
            .config
            .applications
            .iter()
            .filter(|it| it.admits(&person.by));
        Ok(open
            .fold(
                Page::new(directory.name(), "Your applications", &text),
                |page, it| page.link(&it.name, &it.place.url()),
            )
            .link("Sign out", directory.logout_url().as_str())
            .reply(200))
    }
}

/// After another user, the session's cookie is held back until the browser has been cleared.
fn opens_session(sessions: &Sessions, request: &Request, reply: &Reply) -> bool {
    let sets_cookie = |(name, line): (&str, &str)| {
        let value = line.strip_prefix(sessions.cookies.hand_off.name());
        name == "set-cookie" && value.is_some_and(|value| !value.starts_with("=;"))
    };
    reply.headers().any(sets_cookie)
        || (request.path() == CONTINUE && reply.header(CLEAR_SITE_DATA).is_some())
}
