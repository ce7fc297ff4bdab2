//! The old application itself: a login form, a table of passwords, and a cookie.

use std::path::PathBuf;

use actix_web::cookie::Cookie;
use actix_web::{HttpRequest, HttpResponse, web};
use askama::Template;
use rusqlite::{Connection, OptionalExtension as _};
use serde::Deserialize;
use tessera_keyring::Digest;

use crate::website::{blocking, page, see_other};

#[derive(Clone)]
pub(super) struct Archive(PathBuf);

struct Site {
    archive: Archive,
    settings: String,
    bank: String,
}

#[derive(Template)]
#[template(path = "archive.html")]
struct Screen<'a> {
    /// The name and password hash that opened the session, or nothing for the login form.
    login: Option<(String, String)>,
    site: &'a Site,
}

#[derive(Deserialize)]
struct Credentials {
    name: String,
    password: String,
}

impl Archive {
    pub(super) fn create(path: PathBuf) -> rusqlite::Result<Self> {
        let create = "CREATE TABLE IF NOT EXISTS passwords (name TEXT, hash TEXT, session TEXT)";
        Connection::open(&path)?.execute_batch(create)?;
        Ok(Self(path))
    }

    pub(super) fn routes(
        &self,
        settings: String,
        bank: String,
    ) -> impl Fn(&mut web::ServiceConfig) + Clone + use<> {
        let site = web::Data::new(Site {
            archive: self.clone(),
            settings,
            bank,
        });
        move |config| {
            config
                .app_data(site.clone())
                .route("/", web::get().to(statements))
                .route("/login", web::get().to(form))
                .route("/login", web::post().to(log_in));
        }
    }

    pub(super) fn newest_password(&self) -> rusqlite::Result<Option<String>> {
        let select = "SELECT hash FROM passwords ORDER BY rowid DESC LIMIT 1";
        Connection::open(&self.0)?
            .query_row(select, [], |row| row.get(0))
            .optional()
    }

    /// Runs a statement that gives at most one name and hash.
    async fn ask(
        &self,
        sql: &'static str,
        values: Vec<String>,
    ) -> actix_web::Result<Option<(String, String)>> {
        let path = self.0.clone();
        let ask = move || {
            let values = rusqlite::params_from_iter(values);
            Connection::open(path)?
                .query_row(sql, values, |row| row.try_into())
                .optional()
        };
        blocking(|| Ok(ask()?)).await
    }
}

async fn statements(
    site: web::Data<Site>,
    request: HttpRequest,
) -> actix_web::Result<HttpResponse> {
    let session = request
        .cookie("SESSION")
        .map(|it| it.value().to_owned())
        .unwrap_or_default();
    let select = "SELECT name, hash FROM passwords WHERE session = ?";
    Ok(match site.archive.ask(select, vec![session]).await? {
        None => see_other("/login"),
        login => page(&Screen { login, site: &site }),
    })
}

async fn form(site: web::Data<Site>) -> HttpResponse {
    page(&Screen {
        login: None,
        site: &site,
    })
}

async fn log_in(
    site: web::Data<Site>,
    typed: web::Form<Credentials>,
) -> actix_web::Result<HttpResponse> {
    let session = hex::encode(tessera_keyring::random::<16>());
    let hash = hex::encode(Digest::Sha256.hash(typed.password.as_bytes()));
    let update =
        "UPDATE passwords SET session = ? WHERE name = ? AND hash = ? RETURNING name, hash";
    if site
        .archive
        .ask(update, vec![session.clone(), typed.0.name, hash])
        .await?
        .is_none()
    {
        return Ok(see_other("/login"));
    }
    let mut response = see_other("/");
    response.add_cookie(&Cookie::new("SESSION", session))?;
    Ok(response)
}
