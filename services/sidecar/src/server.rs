//! HTTP around the API, on threads of its own.

use std::any::Any;
use std::io;
use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::Duration;

use actix_tls::accept::rustls_0_23::TlsStream;
use actix_web::dev::{Extensions, Server};
use actix_web::http::header;
use actix_web::{App, HttpMessage as _, HttpRequest, HttpResponse, HttpServer, rt, web};
use backchannel::pinned::Insiders;
use jiff::Timestamp;
use sfi_issuer::Issuer;
use tessera_browser::admission::Admission;
use tessera_web::{ServerThread, Stop};

use crate::fault::{Code, Fault};
use crate::listener::Kind;
use crate::{Error, Listener, api};

/// Room for the longest browser request that the issuer reads, escaped as JSON.
const MAX_BODY: usize = 4 << 20;
const TIME_TO_SEND: Duration = Duration::from_secs(10);

/// A running sidecar. Dropping it lets calls in flight finish, and stops it.
#[derive(Debug)]
#[must_use = "the sidecar stops when this is dropped"]
pub struct Sidecar {
    address: String,
    socket: Option<PathBuf>,
    _server: ServerThread,
}

#[derive(Clone)]
struct State {
    issuer: Issuer,
    admission: Admission,
    /// Absent on a Unix socket, whose permissions have decided.
    callers: Option<Insiders>,
}

/// The certificate that a connection's client proved to be its own.
struct Shown(Vec<u8>);

impl Sidecar {
    /// Starts serving.
    pub fn start(issuer: Issuer, listener: Listener) -> Result<Self, Error> {
        let place = listener.place();
        let socket = match &listener.0 {
            Kind::Unix { path, .. } => Some(path.clone()),
            Kind::Tls { .. } => None,
        };
        let (bound, address) = mpsc::channel();
        let start = || {
            let _server = ServerThread::start("tessera-sidecar", Stop::Finish, move || {
                let (server, address) = serve(issuer, listener.0)?;
                _ = bound.send(address);
                Ok(server)
            })?;
            let address = address.recv().map_err(io::Error::other)?;
            Ok(Self {
                address,
                socket,
                _server,
            })
        };
        start().map_err(|cause| Error::Listen { place, cause })
    }

    /// `unix:PATH`, or `https://ADDRESS`.
    pub fn address(&self) -> &str {
        &self.address
    }
}

impl Drop for Sidecar {
    fn drop(&mut self) {
        if let Some(socket) = &self.socket {
            _ = std::fs::remove_file(socket);
        }
    }
}

fn serve(issuer: Issuer, kind: Kind) -> io::Result<(Server, String)> {
    let callers = match &kind {
        Kind::Tls { callers, .. } => Some(callers.clone()),
        Kind::Unix { .. } => None,
    };
    let state = web::Data::new(State {
        admission: Admission::new(issuer.store().clone()),
        issuer,
        callers,
    });
    let server = HttpServer::new(move || {
        App::new()
            .app_data(state.clone())
            .default_service(web::to(respond))
    })
    .on_connect(note_certificate)
    .disable_signals()
    .shutdown_timeout(5);
    match kind {
        Kind::Tls { address, callers } => {
            let listener = TcpListener::bind(address)?;
            let address = format!("https://{}", listener.local_addr()?);
            let tls = callers.server().map_err(io::Error::other)?;
            Ok((server.listen_rustls_0_23(listener, tls)?.run(), address))
        }
        #[cfg(unix)]
        Kind::Unix { path, group } => {
            let listener = crate::listener::bind_unix(&path, group)?;
            Ok((
                server.listen_uds(listener)?.run(),
                format!("unix:{}", path.display()),
            ))
        }
        #[cfg(not(unix))]
        Kind::Unix { .. } => Err(io::Error::other(
            "this system has no Unix sockets; use mutual TLS",
        )),
    }
}

fn note_certificate(connection: &dyn Any, data: &mut Extensions) {
    let stream = connection.downcast_ref::<TlsStream<rt::net::TcpStream>>();
    if let Some(leaf) = stream.and_then(|stream| stream.get_ref().1.peer_certificates()?.first()) {
        data.insert(Shown(leaf.to_vec()));
    }
}

async fn respond(
    request: HttpRequest,
    payload: web::Payload,
    state: web::Data<State>,
) -> HttpResponse {
    let (mut response, body) = match answer(&request, payload, &state).await {
        Ok(body) => (HttpResponse::Ok(), body),
        Err(fault) => (HttpResponse::build(fault.status()), fault.report()),
    };
    response
        .content_type("application/json")
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .body(body)
}

async fn answer(
    request: &HttpRequest,
    payload: web::Payload,
    state: &State,
) -> Result<String, Fault> {
    if let Some(callers) = &state.callers {
        let shown = request
            .conn_data::<Shown>()
            .map(|it| it.0.as_slice())
            .unwrap_or_default();
        callers
            .check(shown, Timestamp::now())
            .map_err(|why| Fault::new(Code::NotPinned, why))?;
    }
    let call = api::route(request.method().as_str(), request.path())?;
    if request.method() == "POST"
        && !request
            .content_type()
            .eq_ignore_ascii_case("application/json")
    {
        return Err(Fault::new(
            Code::NotJson,
            "send Content-Type: application/json",
        ));
    }
    // The portal passes on what anyone sends. Hand-offs and sign-outs must not wait behind that.
    let busy = |_| Fault::new(Code::Unavailable, "too many browser requests are waiting");
    let turn = match request.path() == api::BROWSER_REQUEST {
        true => Some(state.admission.turn().await.map_err(busy)?),
        false => None,
    };
    let body = rt::time::timeout(TIME_TO_SEND, payload.to_bytes_limited(MAX_BODY))
        .await
        .map_err(|_| Fault::new(Code::Malformed, "the body did not arrive within 10 seconds"))?
        .map_err(|_| Fault::new(Code::TooLarge, "the body is over 4 MiB"))?
        .map_err(|error| Fault::new(Code::Malformed, error))?;
    let issuer = state.issuer.clone();
    let answer = web::block(move || {
        let _turn = turn;
        call(&issuer, &body)
    })
    .await;
    answer.map_err(|error| Fault::new(Code::Unavailable, error))?
}
