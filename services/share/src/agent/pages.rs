//! The agent's own pages.

use actix_web::cookie::{Cookie, SameSite, time};
use actix_web::http::{StatusCode, header};
use actix_web::{HttpRequest, HttpResponse, web};
use askama::Template;
use jiff::Timestamp;
use serde::Deserialize;
use tessera_delegation::{Names, Principal};
use tessera_keyring::{Endpoint, Fingerprint, settings};

use super::guard::{self, Owner};
use super::{Agent, wallet::Held};
use crate::{Error, Link};

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

#[derive(Template)]
#[template(path = "home.html")]
struct Home {
    key: Option<Fingerprint>,
    grants: Vec<GrantRow>,
    recent: Vec<PageRow>,
}

struct GrantRow {
    id: Fingerprint,
    page: PageRow,
    until: String,
    expired: bool,
    chain: String,
}

struct PageRow {
    page: Endpoint,
    host: String,
    address: String,
}

#[derive(Template)]
#[template(path = "offer.html")]
struct Offer {
    link: String,
    grant: GrantRow,
}

#[derive(Template)]
#[template(path = "shared.html")]
struct Shared {
    link: Link,
    chain: String,
}

#[derive(Template)]
#[template(path = "problem.html")]
struct Problem<'a> {
    text: &'a str,
}

#[derive(Deserialize)]
struct Entering {
    pass: String,
}

#[derive(Deserialize)]
struct Importing {
    link: String,
    /// Given when `link` is a bare proof.
    #[serde(default)]
    page: String,
}

#[derive(Deserialize)]
struct Forgetting {
    id: Fingerprint,
}

#[derive(Deserialize)]
struct Sharing {
    host: String,
    page: Endpoint,
    recipient: String,
    length: String,
    onward: Option<String>,
}

pub(super) fn routes(config: &mut web::ServiceConfig) {
    config
        .route("/", web::get().to(home))
        .route("/enter", web::get().to(enter))
        .route("/key", web::post().to(make_key))
        .route("/import", web::get().to(offer))
        .route("/import", web::post().to(import))
        .route("/forget", web::post().to(forget))
        .route("/share", web::post().to(share));
}

pub(super) fn problem(status: StatusCode, text: &str) -> HttpResponse {
    render(status, &Problem { text })
}

async fn enter(agent: web::Data<Agent>, query: web::Query<Entering>) -> HttpResponse {
    if !guard::is_pass(&agent, &query.pass) {
        return problem(
            StatusCode::FORBIDDEN,
            "That is not the address that `tessera share agent` printed.",
        );
    }
    // Lax, so that a link in a mail opens.
    let cookie = Cookie::build(guard::COOKIE, &query.pass)
        .path("/")
        .http_only(true)
        .same_site(SameSite::Lax);
    HttpResponse::SeeOther()
        .cookie(cookie.max_age(time::Duration::days(365)).finish())
        .insert_header((header::LOCATION, "/"))
        .finish()
}

async fn home(Owner(agent): Owner) -> HttpResponse {
    let row = |(site, page): &(super::Site, Endpoint)| PageRow {
        page: page.clone(),
        host: site.host.clone(),
        address: agent.address(site, page),
    };
    let recent = agent.recent().iter().map(row).collect();
    let mut grants: Vec<_> = agent
        .wallet
        .grants()
        .iter()
        .map(|held| describe(&agent, held))
        .collect();
    grants.sort_by(|one, other| one.page.page.as_str().cmp(other.page.page.as_str()));
    render(
        StatusCode::OK,
        &Home {
            key: agent.wallet.key_hash(),
            grants,
            recent,
        },
    )
}

async fn make_key(Owner(agent): Owner) -> HttpResponse {
    attempt(move || agent.wallet.make_key(), go_home).await
}

async fn offer(Owner(agent): Owner, request: HttpRequest) -> HttpResponse {
    let link = request.uri().to_string();
    let examine = move || {
        Ok(Offer {
            grant: describe(&agent, &agent.wallet.examine(&link.parse()?)?),
            link,
        })
    };
    attempt(examine, |offer| render(StatusCode::OK, &offer)).await
}

async fn import(Owner(agent): Owner, form: web::Form<Importing>) -> HttpResponse {
    let import = move || match form.page.trim() {
        "" => agent.wallet.import(&form.link.parse()?),
        page => agent
            .wallet
            .import(&Link::new(Endpoint::parse(page)?, form.link.parse()?)),
    };
    attempt(import, go_home).await
}

async fn forget(Owner(agent): Owner, form: web::Form<Forgetting>) -> HttpResponse {
    attempt(move || agent.wallet.forget(form.id), go_home).await
}

async fn share(Owner(agent): Owner, form: web::Form<Sharing>) -> HttpResponse {
    let share = move || {
        let recipient = Principal::key_hash(
            form.recipient
                .trim()
                .parse()
                .map_err(|_| Error::BadRecipient)?,
        );
        let site = agent
            .wallet
            .site(&form.host)
            .filter(|site| site.origin == form.page.origin());
        let site =
            site.ok_or_else(|| Error::CannotShare("you hold no grant for its server".into()))?;
        let length = form
            .length
            .parse::<settings::Duration>()
            .map_err(|error| Error::CannotShare(error.to_string()))?;
        let link = agent.wallet.share(
            &site,
            &form.page,
            &recipient,
            length.get(),
            form.onward.is_some(),
        )?;
        Ok(Shared {
            chain: link.proof.explain(&names(&agent, &site.owner), None),
            link,
        })
    };
    attempt(share, |shared| render(StatusCode::OK, &shared)).await
}

async fn attempt<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    then: impl FnOnce(T) -> HttpResponse,
) -> HttpResponse {
    match web::block(work).await {
        Ok(Ok(outcome)) => then(outcome),
        Ok(Err(error)) => problem(StatusCode::BAD_REQUEST, &error.to_string()),
        Err(error) => problem(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}

fn describe(agent: &Agent, held: &Held) -> GrantRow {
    let (proof, site) = (held.proof.proof(), &held.site);
    let end = proof.claim().validity.end();
    GrantRow {
        id: held.id,
        page: PageRow {
            page: held.page.clone(),
            host: site.host.clone(),
            address: agent.address(site, &held.page),
        },
        until: end.map_or("further notice".into(), |end| {
            end.strftime("%Y-%m-%d %H:%M UTC").to_string()
        }),
        expired: end.is_some_and(|end| end <= Timestamp::now()),
        chain: proof.explain(&names(agent, &site.owner), None),
    }
}

fn names(agent: &Agent, owner: &Principal) -> Names {
    let mut names = Names::default();
    agent
        .wallet
        .key_hash()
        .into_iter()
        .for_each(|ours| names.insert(&Principal::key_hash(ours), "the holder"));
    names.insert(owner, "the owner");
    names
}

fn go_home((): ()) -> HttpResponse {
    HttpResponse::SeeOther()
        .insert_header((header::LOCATION, "/"))
        .finish()
}

fn render(status: StatusCode, page: &impl Template) -> HttpResponse {
    let mut response = HttpResponse::build(status);
    // The proxy knows a click on these pages by its Referer.
    response
        .insert_header((header::REFERRER_POLICY, "origin"))
        .insert_header((header::CONTENT_SECURITY_POLICY, POLICY));
    response
        .content_type("text/html; charset=utf-8")
        .body(page.render().unwrap_or_default())
}
