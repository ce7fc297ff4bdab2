//! HTTP around the API, on threads of its own.

use std::io;
use std::net::TcpListener;
use std::path::PathBuf;
use std::time::Duration;

use actix_web::http::header;
use actix_web::{App, HttpMessage as _, HttpRequest, HttpResponse, web};
use backchannel::pinned::Insiders;
use jiff::Timestamp;
use sfi_issuer::Issuer;
use tessera_browser::admission::Admission;
use tessera_node::Node;
use tessera_web::{BodyError, Server, client_certificate, read_body};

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
    server: Server,
    node: Node,
}

struct State {
    issuer: Issuer,
    admission: Admission,
    /// Absent on a Unix socket, whose permissions have decided.
    callers: Option<Insiders>,
}

impl Sidecar {
    /// Starts serving.
    pub fn start(issuer: Issuer, listener: Listener) -> Result<Self, Error> {
        let place = listener.place();
        Self::serve(issuer, listener.0).map_err(|cause| Error::Listen { place, cause })
    }

    fn serve(issuer: Issuer, kind: Kind) -> io::Result<Self> {
        let (listener, address, socket, callers) = match kind {
            Kind::Tls { address, callers } => {
                let tcp = TcpListener::bind(address)?;
                let address = format!("https://{}", tcp.local_addr()?);
                let tls = callers.server().map_err(io::Error::other)?;
                (
                    tessera_web::Listener::tls(tcp, tls),
                    address,
                    None,
                    Some(callers),
                )
            }
            #[cfg(unix)]
            Kind::Unix { path, group } => {
                let listener =
                    tessera_web::Listener::unix(crate::listener::bind_unix(&path, group)?);
                (
                    listener,
                    format!("unix:{}", path.display()),
                    Some(path),
                    None,
                )
            }
            #[cfg(not(unix))]
            Kind::Unix { .. } => {
                return Err(io::Error::other(
                    "this system has no Unix sockets; use mutual TLS",
                ));
            }
        };
        let node = Node::new(issuer.keyring().clone(), issuer.store().clone());
        let state = web::Data::new(State {
            admission: Admission::new(issuer.store().clone()),
            issuer,
            callers,
        });
        let server = listener
            .finish_within(5)
            .serve("tessera-sidecar", move || {
                App::new()
                    .app_data(state.clone())
                    .default_service(web::to(respond))
            })?;
        Ok(Self {
            address,
            socket,
            server,
            node,
        })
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
        self.server.drain();
        self.server.wait();
        self.node.stop();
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
        callers
            .check(client_certificate(request), Timestamp::now())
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
    let body = read_body(payload, MAX_BODY, TIME_TO_SEND).await;
    let body = body.map_err(|error| match error {
        BodyError::TooSlow => {
            Fault::new(Code::Malformed, "the body did not arrive within 10 seconds")
        }
        BodyError::TooLarge(_) => Fault::new(Code::TooLarge, "the body is over 4 MiB"),
        BodyError::Broken(error) => Fault::new(Code::Malformed, error),
    })?;
    let issuer = state.issuer.clone();
    let answer = tessera_runtime::blocking(move || {
        let _turn = turn;
        call(&issuer, &body)
    })
    .await;
    answer.map_err(|error| Fault::new(Code::Unavailable, error))?
}
