//! The file server.

use std::fs;
use std::io::{self, ErrorKind, Read as _};
use std::net::TcpListener;
use std::path::{Path, PathBuf};

use actix_web::dev::Server;
use actix_web::http::{StatusCode, header};
use actix_web::{App, HttpRequest, HttpResponse, HttpServer, web};
use askama::Template;
use tessera_delegation::Authority;
use tessera_keyring::Endpoint;
use tessera_signed_http::{Admitted, Gate, Protect};
use tessera_store::{Event, Store};

use crate::Error;
use crate::path::{SharedPath, is_served};

/// A file is held whole, to be hashed for its proof.
const LARGEST_FILE: u64 = 64 * 1024 * 1024;

/// Serves a folder, read-only, to whoever proves a grant from the trust directory's signing key.
#[derive(Debug)]
pub struct FileServer {
    root: PathBuf,
    origin: String,
    gate: Gate,
    store: Store,
}

#[derive(Template)]
#[template(path = "listing.html")]
struct Listing {
    title: String,
    /// Name and address.
    entries: Vec<(String, String)>,
}

impl FileServer {
    /// `url` is the address that clients use.
    pub fn new(
        root: &Path,
        authority: Authority,
        store: Store,
        url: &Endpoint,
    ) -> Result<Self, Error> {
        if url.url().path() != "/" || url.url().query().is_some() {
            return Err(Error::NotAnOrigin);
        }
        let real = |path: &Path| path.canonicalize().map_err(|error| Error::at(path, error));
        let (root, trust) = (real(root)?, real(authority.current().directory().path())?);
        if !root.is_dir() {
            return Err(Error::at(&root, "this is not a folder"));
        }
        if trust.starts_with(&root) || root.starts_with(&trust) {
            return Err(Error::at(
                &root,
                "this overlaps the trust directory, whose keys must not be served; choose a folder apart from it",
            ));
        }
        Ok(Self {
            root,
            origin: url.origin(),
            gate: Gate::new(authority, store.clone(), url),
            store,
        })
    }

    /// Call this within an actix runtime, and await the server. Its handle stops it.
    pub fn start(self, listener: TcpListener) -> io::Result<Server> {
        let server = web::Data::new(self);
        let app = move || {
            let origin = server.origin.clone();
            let protect = Protect::new(server.gate.clone(), move |request| {
                Some(SharedPath::parse(request.uri().path())?.tag(&origin))
            });
            let anything = web::resource("/{path:.*}").route(web::get().to(get));
            App::new()
                .app_data(server.clone())
                .wrap(protect.body_limit(0).attesting())
                .service(anything)
        };
        Ok(HttpServer::new(app)
            .disable_signals()
            .shutdown_timeout(5)
            .listen(listener)?
            .run())
    }

    /// Nothing leaves that the audit trail does not show.
    fn release(
        &self,
        path: &SharedPath,
        admitted: &Admitted,
    ) -> io::Result<(&'static str, Vec<u8>)> {
        let found = read(&self.root, path)?;
        let event = Event::new("file", jiff::Timestamp::now())
            .with("path", format!("/{}", path.names().join("/")));
        self.store
            .audit(event.with("detail", admitted.summary()))
            .map_err(|error| {
                tracing::error!(%error, "cannot write to the audit trail");
                ErrorKind::ResourceBusy
            })?;
        Ok(found)
    }
}

async fn get(
    admitted: Admitted,
    request: HttpRequest,
    server: web::Data<FileServer>,
) -> HttpResponse {
    let path = SharedPath::parse(request.uri().path());
    let found =
        web::block(move || server.release(&path.ok_or(ErrorKind::NotFound)?, &admitted)).await;
    let (status, kind, body) = match found.unwrap_or_else(|error| Err(io::Error::other(error))) {
        Ok((kind, body)) => (StatusCode::OK, kind, body),
        Err(error) => {
            let (status, text) = match error.kind() {
                ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename => {
                    (StatusCode::NOT_FOUND, "there is no such file")
                }
                ErrorKind::ResourceBusy => (
                    StatusCode::SERVICE_UNAVAILABLE,
                    "the server cannot record requests just now",
                ),
                ErrorKind::FileTooLarge => (
                    StatusCode::INTERNAL_SERVER_ERROR,
                    "files over 64 MiB are not served",
                ),
                _ => {
                    tracing::error!(path = request.uri().path(), %error, "cannot read a file");
                    (StatusCode::INTERNAL_SERVER_ERROR, "the file cannot be read")
                }
            };
            (status, media_type("txt"), text.into())
        }
    };
    let mut response = HttpResponse::build(status);
    response
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"));
    response.content_type(kind).body(body)
}

fn read(root: &Path, path: &SharedPath) -> io::Result<(&'static str, Vec<u8>)> {
    let file = path
        .names()
        .iter()
        .fold(root.to_owned(), |folder, name| folder.join(name));
    // A symbolic link would lead from one grant's subtree into another's.
    if file.canonicalize()? != file {
        return Err(ErrorKind::NotFound.into());
    }
    let facts = file.metadata()?;
    if facts.is_dir() {
        return Ok((media_type("html"), list(&file, path)?.into_bytes()));
    }
    if !facts.is_file() {
        return Err(ErrorKind::NotFound.into());
    }
    if facts.len() > LARGEST_FILE {
        return Err(ErrorKind::FileTooLarge.into());
    }
    let mut body = Vec::new();
    fs::File::open(&file)?
        .take(LARGEST_FILE)
        .read_to_end(&mut body)?;
    Ok((
        media_type(
            file.extension()
                .and_then(|extension| extension.to_str())
                .unwrap_or_default(),
        ),
        body,
    ))
}

fn list(folder: &Path, path: &SharedPath) -> io::Result<String> {
    let mut entries = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let (Ok(name), kind) = (entry.file_name().into_string(), entry.file_type()?) else {
            continue;
        };
        if is_served(&name) && (kind.is_dir() || kind.is_file()) {
            let slash = if kind.is_dir() { "/" } else { "" };
            entries.push((
                format!("{name}{slash}"),
                format!("{}{slash}", path.url_of(&name)),
            ));
        }
    }
    entries.sort();
    Listing {
        title: format!("/{}", path.names().join("/")),
        entries,
    }
    .render()
    .map_err(io::Error::other)
}

fn media_type(extension: &str) -> &'static str {
    match extension.to_ascii_lowercase().as_str() {
        "html" | "htm" => "text/html; charset=utf-8",
        "txt" | "md" => "text/plain; charset=utf-8",
        "csv" => "text/csv; charset=utf-8",
        "css" => "text/css",
        "json" => "application/json",
        "xml" => "application/xml",
        "pdf" => "application/pdf",
        "png" => "image/png",
        "jpg" | "jpeg" => "image/jpeg",
        "gif" => "image/gif",
        "svg" => "image/svg+xml",
        _ => "application/octet-stream",
    }
}
