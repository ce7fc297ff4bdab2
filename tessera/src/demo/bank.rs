//! The demo's bank portal: a sign-in of its own, and `sfi-issuer` for the hand-off.

use std::collections::HashMap;
use std::future::ready;
use std::sync::{Mutex, MutexGuard, PoisonError};

use actix_web::cookie::{Cookie, SameSite};
use actix_web::error::ErrorInternalServerError;
use actix_web::{HttpRequest, HttpResponse, web};
use askama::Template;
use jiff::Timestamp;
use serde::Deserialize;
use sfi_issuer::{Issuer, LocalPath, Portal, User};
use tessera_keyring::{Format, Usage};

use super::customers::{Customer, Dollars, PASSWORD};
use super::operator;
use super::stage::{Link, Stage};
use super::website::{page, see_other};

const COOKIE: &str = "bank_session";

pub(super) fn routes(
    stage: &Stage,
    links: Vec<Link>,
) -> impl Fn(&mut web::ServiceConfig) + Clone + Send + use<> {
    let bank = web::Data::new(Bank {
        stage: stage.clone(),
        links,
        sessions: Mutex::default(),
    });

    // This is all the Tessera that a portal needs: say who is signed in, and how to sign them out.
    let issuer = Issuer::new(stage.bank.keyring.clone(), stage.bank.store.clone());
    let (identify, forget) = (bank.clone(), bank.clone());
    let portal = Portal::new(issuer, "/login", move |request, _provider| {
        ready(identify.session(&request).map(|session| {
            User::new(session.customer.id, session.id, session.signed_in_at)
                .offer("name", session.customer.name)
                .offer("age", session.customer.age.to_string())
        }))
    })
    .on_sign_out(move |request| {
        forget.end_session(&request);
        ready(())
    });

    move |config| {
        config
            .app_data(bank.clone())
            .configure(portal.routes())
            .route("/", web::get().to(accounts))
            .route("/login", web::get().to(login_form))
            .route("/login", web::post().to(login))
            .route("/logout", web::post().to(logout))
            .route("/operator/{action}", web::post().to(operate));
    }
}

struct Bank {
    stage: Stage,
    links: Vec<Link>,
    sessions: Mutex<HashMap<String, Session>>,
}

#[derive(Clone)]
struct Session {
    /// Names the session to Tessera. It outlives the cookie, which changes at each sign-in.
    id: String,
    customer: &'static Customer,
    signed_in_at: Timestamp,
}

impl Bank {
    fn session(&self, request: &HttpRequest) -> Option<Session> {
        self.sessions()
            .get(request.cookie(COOKIE)?.value())
            .cloned()
    }

    fn end_session(&self, request: &HttpRequest) -> Option<Session> {
        self.sessions().remove(request.cookie(COOKIE)?.value())
    }

    fn sessions(&self) -> MutexGuard<'_, HashMap<String, Session>> {
        self.sessions.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Template)]
#[template(path = "demo/accounts.html")]
struct AccountsPage<'a> {
    customer: &'a Customer,
    total: Dollars,
    subject: String,
    planner_url: String,
    format: Format,
    other_format: Format,
    signing_certificate: String,
    links: &'a [Link],
}

async fn accounts(
    request: HttpRequest,
    bank: web::Data<Bank>,
    portal: Portal,
) -> actix_web::Result<HttpResponse> {
    let Some(Session { customer, .. }) = bank.session(&request) else {
        return Ok(see_other("/login"));
    };
    let subject = web::block(move || portal.issuer().subject("planner", customer.id)).await?;
    let directory = bank.stage.bank.keyring.current();
    let planner = directory
        .partner("planner")
        .map_err(ErrorInternalServerError)?;
    Ok(page(&AccountsPage {
        customer,
        total: customer.holdings.iter().map(|(_, value)| *value).sum(),
        subject: subject.map_err(ErrorInternalServerError)?,
        planner_url: bank.stage.planner.url(),
        format: planner.format(),
        other_format: if planner.format() == Format::Native {
            Format::Saml2
        } else {
            Format::Native
        },
        signing_certificate: directory
            .key_for(Usage::Signing, planner)
            .certificate()
            .fingerprint()
            .short(),
        links: &bank.links,
    }))
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct LoginFields {
    user: String,
    password: String,
    return_to: String,
    fresh: Option<String>,
}

#[derive(Template)]
#[template(path = "demo/login.html")]
struct LoginPage<'a> {
    user: &'a str,
    password: &'a str,
    return_to: &'a str,
    fresh: bool,
    failed: bool,
}

fn login_page(fields: &LoginFields, user: &str, failed: bool) -> HttpResponse {
    page(&LoginPage {
        user,
        password: PASSWORD,
        return_to: &fields.return_to,
        fresh: fields.fresh.is_some(),
        failed,
    })
}

async fn login_form(
    request: HttpRequest,
    bank: web::Data<Bank>,
    query: web::Query<LoginFields>,
) -> HttpResponse {
    login_page(
        &query,
        bank.session(&request)
            .map_or("", |session| session.customer.login),
        false,
    )
}

async fn login(
    request: HttpRequest,
    bank: web::Data<Bank>,
    portal: Portal,
    form: web::Form<LoginFields>,
) -> actix_web::Result<HttpResponse> {
    let customer =
        Customer::find(&form.user.trim().to_lowercase()).filter(|_| form.password == PASSWORD);
    let Some(customer) = customer else {
        return Ok(login_page(&form, &form.user, true));
    };
    let id = match bank.end_session(&request) {
        // The same customer again: a later sign-out must reach the earlier hand-offs too.
        Some(earlier) if earlier.customer.id == customer.id => earlier.id,
        Some(earlier) => {
            drop(portal.sign_out(&earlier.id, "/").await);
            tessera_token::new_id()
        }
        None => tessera_token::new_id(),
    };
    let cookie = tessera_token::new_id();
    bank.sessions().insert(
        cookie.clone(),
        Session {
            id,
            customer,
            signed_in_at: Timestamp::now(),
        },
    );

    let mut response = see_other(
        LocalPath::parse(&form.return_to)
            .as_ref()
            .map_or("/", LocalPath::as_str),
    );
    response.add_cookie(
        &Cookie::build(COOKIE, cookie)
            .path("/")
            .http_only(true)
            .same_site(SameSite::Lax)
            .finish(),
    )?;
    Ok(response)
}

async fn logout(request: HttpRequest, bank: web::Data<Bank>, portal: Portal) -> HttpResponse {
    match bank.end_session(&request) {
        Some(session) => portal.sign_out(&session.id, "/login").await.into(),
        None => see_other("/login"),
    }
}

async fn operate(
    request: HttpRequest,
    bank: web::Data<Bank>,
    action: web::Path<operator::Action>,
) -> actix_web::Result<HttpResponse> {
    if bank.session(&request).is_some() {
        web::block(move || action.perform(&bank.stage))
            .await?
            .map_err(ErrorInternalServerError)?;
    }
    Ok(see_other("/"))
}
