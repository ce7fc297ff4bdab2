//! A portal and a provider on actix-web, each on a loopback port of its own.

use std::collections::HashMap;
use std::net::TcpListener;
use std::sync::{Arc, Mutex, mpsc};
use std::thread;

use actix_web::dev::ServerHandle;
use actix_web::{App, HttpRequest, HttpResponse, HttpServer, rt, web};
use asp_receiver::{Receiver, SignedIn};
use jiff::Timestamp;
use sfi_issuer::{Issuer, Portal, Reply, Store, User};
use tessera_keyring::testing::TestSite;
use tessera_keyring::{Format, PinOptions};

type Sessions = Mutex<HashMap<String, User>>;
type Fields = HashMap<String, String>;

/// A running site. It stops when dropped.
pub(crate) struct Site {
    pub(crate) keys: TestSite,
    pub(crate) url: String,
    server: ServerHandle,
}

impl Site {
    /// A portal where anyone signs in by name, at `http://bank.localhost:PORT`.
    pub(crate) fn bank() -> Self {
        Self::start("bank", |keys| {
            let sessions = Arc::new(Sessions::default());
            let (known, ending) = (sessions.clone(), sessions.clone());
            let issuer = Issuer::new(keys.keyring(), store(keys));
            let portal = Portal::new(issuer, "/login", move |request, _| {
                let user = known.lock().unwrap().get(&session_id(&request)).cloned();
                async { user }
            })
            .on_sign_out(move |request| {
                ending.lock().unwrap().remove(&session_id(&request));
                async {}
            });
            move |config| {
                config
                    .configure(portal.routes())
                    .app_data(web::Data::from(sessions.clone()))
                    .route("/", web::get().to(portal_home))
                    .route("/login", web::get().to(login_form))
                    .route("/login", web::post().to(login))
                    .route("/logout", web::post().to(logout));
            }
        })
    }

    /// A provider whose every page but `/public` greets its user, at `http://NAME.localhost:PORT`.
    pub(crate) fn provider(name: &str) -> Self {
        Self::start(name, |keys| {
            let receiver = Receiver::new(keys.keyring(), store(keys));
            move |config| {
                let pages = web::scope("").wrap(receiver.protect());
                config
                    .configure(receiver.routes())
                    .route("/public", web::get().to(async || html("Public")))
                    .route("/lock", web::get().to(lock))
                    .service(pages.default_service(web::to(greet)));
            }
        })
    }

    pub(super) fn start<R>(name: &str, routes: impl FnOnce(&TestSite) -> R) -> Self
    where
        R: Fn(&mut web::ServiceConfig) + Clone + Send + 'static,
    {
        let _ = tracing_subscriber::fmt().with_test_writer().try_init();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let url = format!("http://{name}.localhost:{port}");
        let keys = TestSite::at(name, &url);
        let routes = routes(&keys);
        let (started, server) = mpsc::channel();
        thread::spawn(move || {
            rt::System::new().block_on(async {
                let server = HttpServer::new(move || App::new().configure(&routes));
                let server = server.workers(1).disable_signals().listen(listener)?.run();
                started.send(server.handle()).unwrap();
                server.await
            })
        });
        let server = server.recv().unwrap();
        Self { keys, url, server }
    }

    pub(crate) fn at(&self, path: &str) -> String {
        format!("{}{path}", self.url)
    }

    /// What it serves at its metadata URL.
    pub(crate) fn metadata(&self) -> String {
        let page = tessera_browser::agent::Agent::new().get(&self.at("/tessera/metadata"));
        page.unwrap().body
    }

    /// Pins a SAML partner from its metadata.
    pub(crate) fn pin(&self, name: &str, metadata: &str, release: &[&str]) {
        let profile = tessera_metadata::import(metadata.as_bytes(), None)
            .unwrap()
            .profile;
        let options = PinOptions::confirmed_by("test")
            .format(Format::Saml2)
            .issuer(profile.sso.is_some());
        self.keys
            .pin_profile(name, &profile, options.release(release.iter().copied()));
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        drop(self.server.stop(false));
    }
}

pub(super) fn store(keys: &TestSite) -> Store {
    Store::open(keys.directory().store_url()).unwrap()
}

/// A page under the strictest policy an application is likely to have.
pub(super) fn html(body: &str) -> HttpResponse {
    HttpResponse::Ok()
        .content_type("text/html; charset=utf-8")
        .insert_header((
            "content-security-policy",
            "default-src 'self'; form-action 'self'",
        ))
        .body(format!("<!doctype html>{body}"))
}

fn session_id(request: &HttpRequest) -> String {
    let cookie = request.cookie("portal");
    cookie.map_or_else(String::new, |cookie| cookie.value().to_owned())
}

async fn portal_home(request: HttpRequest, sessions: web::Data<Sessions>) -> HttpResponse {
    if sessions.lock().unwrap().contains_key(&session_id(&request)) {
        html(
            r#"Your accounts <form method="post" action="/logout"><button>Sign out</button></form>"#,
        )
    } else {
        html("Welcome to the bank")
    }
}

async fn login_form() -> HttpResponse {
    html(r#"Who are you? <form method="post"><input name="user"><button>Go</button></form>"#)
}

async fn login(
    query: web::Query<Fields>,
    form: web::Form<Fields>,
    sessions: web::Data<Sessions>,
) -> HttpResponse {
    let (name, id) = (&form["user"], tessera_token::new_id());
    let user = User::new(name, &id, Timestamp::now())
        .offer("name", format!("{name} Ñ"))
        .offer("email", format!("{name}@mail.example"));
    sessions.lock().unwrap().insert(id.clone(), user);
    HttpResponse::SeeOther()
        .insert_header((
            "location",
            query.get("return_to").map_or("/", String::as_str),
        ))
        .insert_header(("set-cookie", format!("portal={id}; Path=/; SameSite=Lax")))
        .finish()
}

async fn logout(request: HttpRequest, portal: Portal, sessions: web::Data<Sessions>) -> Reply {
    let id = session_id(&request);
    sessions.lock().unwrap().remove(&id);
    portal.sign_out(&id, "/").await
}

async fn greet(user: SignedIn) -> HttpResponse {
    let name = user.attribute("name").unwrap_or_default();
    html(&format!(
        r#"Hello {name} <form method="post" action="/tessera/logout"><button id="out">Sign out</button></form>
        <form method="post" action="/save"><button id="save">Save</button></form>"#
    ))
}

async fn lock(user: SignedIn, receiver: Receiver) -> HttpResponse {
    receiver.time_out(&user).unwrap();
    html("Locked")
}
