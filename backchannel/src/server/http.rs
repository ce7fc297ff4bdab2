//! The listener: TLS, HTTP and threads.

use std::any::Any;
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use actix_tls::accept::rustls_0_23::TlsStream;
use actix_web::dev::Extensions;
use actix_web::http::{ConnectionType, Method, StatusCode, header};
use actix_web::rt::net::TcpStream;
use actix_web::{App, HttpRequest, HttpResponse, HttpServer, web};
use jiff::Timestamp;
use tessera_keyring::{Directory, Endpoint, Partner};
use tessera_web::{ServerThread, Stop};

use super::admission::{Seats, read_body};
use super::checks::{self, refuse_unread};
use super::decision::{self, Refusal};
use super::proof::Speaker;
use super::{Node, rates};
use crate::envelope::{self, CONTENT_TYPE, MESSAGES_PATH, PING_PATH};
use crate::tls::server::Shown;
use crate::{Fault, FaultCode, SetupError, tls};

/// Longer than clients keep an idle connection, so that they are the ones to close it.
const KEEP_ALIVE: Duration = Duration::from_secs(75);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
const HEAD_TIMEOUT: Duration = Duration::from_secs(5);

/// A server at work. Dropping it stops it at once.
#[derive(Debug)]
#[must_use = "the server stops when this is dropped"]
pub struct Running {
    address: SocketAddr,
    server: ServerThread,
    subcontractors: Option<Box<Self>>,
    _upkeep: Option<tessera_node::Node>,
}

struct Shared {
    node: Arc<Node>,
    seats: Seats,
}

impl Running {
    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Where it listens for subcontractors, if it does.
    pub fn subcontractor_address(&self) -> Option<SocketAddr> {
        self.subcontractors.as_deref().map(Self::address)
    }

    /// Takes no more connections, and returns when the requests in progress are answered.
    pub fn stop(mut self) {
        self.halt(Stop::Finish);
    }

    /// Serves until the process ends.
    pub fn wait(mut self) {
        self.server.join();
    }

    pub(super) fn start(
        node: Arc<Node>,
        listener: TcpListener,
        subcontractors: Option<Self>,
    ) -> Result<Self, SetupError> {
        let upkeep = tessera_node::Node::new(node.keyring.clone(), node.store.clone());
        let upkeep = upkeep.with_clock(node.clock.clone());
        upkeep.start()?;
        let tls = tls::server::config(&node.keyring, &node.clock).map_err(io::Error::other)?;
        let shared = web::Data::new(Shared {
            node,
            seats: Seats::default(),
        });
        let mut running = Self::listen(listener, tls, move |config| {
            config
                .app_data(shared.clone())
                .default_service(web::to(respond));
        })?;
        running.subcontractors = subcontractors.map(Box::new);
        running._upkeep = Some(upkeep);
        Ok(running)
    }

    pub(crate) fn listen(
        listener: TcpListener,
        tls: rustls::ServerConfig,
        routes: impl Fn(&mut web::ServiceConfig) + Clone + Send + 'static,
    ) -> Result<Self, SetupError> {
        let address = listener.local_addr()?;
        let server = ServerThread::start("tessera-backchannel", Stop::Abort, move || {
            let app = move || App::new().configure(routes.clone());
            HttpServer::new(app)
                .on_connect(note_certificate)
                .tcp_nodelay(true)
                .keep_alive(KEEP_ALIVE)
                .tls_handshake_timeout(HANDSHAKE_TIMEOUT)
                .client_request_timeout(HEAD_TIMEOUT)
                .disable_signals()
                .listen_rustls_0_23(listener, tls)
                .map(HttpServer::run)
        })?;
        Ok(Self {
            address,
            server,
            subcontractors: None,
            _upkeep: None,
        })
    }

    fn halt(&mut self, stop: Stop) {
        self.server.order(stop);
        if let Some(second) = &mut self.subcontractors {
            second.halt(stop);
        }
        self.server.join();
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.halt(Stop::Abort);
    }
}

fn note_certificate(connection: &dyn Any, data: &mut Extensions) {
    let stream = connection.downcast_ref::<TlsStream<TcpStream>>();
    if let Some(leaf) = stream.and_then(|stream| stream.get_ref().1.peer_certificates()?.first()) {
        data.insert(Arc::new(Shown::new(leaf)));
    }
}

async fn respond(
    request: HttpRequest,
    mut payload: web::Payload,
    shared: web::Data<Shared>,
) -> HttpResponse {
    let clock = shared.node.clock.clone();
    match route(&request, &mut payload, shared).await {
        Ok(envelope) => HttpResponse::Ok().content_type(CONTENT_TYPE).body(envelope),
        Err(refusal) => fault_response(&refusal, clock.now()),
    }
}

async fn route(
    request: &HttpRequest,
    payload: &mut web::Payload,
    shared: web::Data<Shared>,
) -> Result<String, Refusal> {
    let node = &shared.node;
    let directory = node.keyring.current();
    let shown = shown(request);
    let partner = caller(&shown, &directory, node.clock.now()).map_err(|fault| (None, fault))?;
    let refuse = |fault| refuse_unread(partner.name(), fault);

    match (
        request.method(),
        path_below(directory.backchannel_url(), request),
    ) {
        (&Method::GET | &Method::HEAD, PING_PATH) => {
            return Ok(envelope::write_pong(node.clock.now()));
        }
        (&Method::POST, MESSAGES_PATH) => {}
        _ => return Err(refuse(not_found())),
    }
    let (settings, at_once) = (
        directory.backchannel(),
        partner.backchannel().concurrent_requests.get() as usize,
    );
    let seat = shared.seats.take(partner.name(), at_once).map_err(refuse)?;
    let bytes = read_body(
        request,
        payload,
        settings.max_message_bytes.get() as usize,
        settings.receive_timeout,
    )
    .await
    .map_err(refuse)?;

    let deciding = Arc::clone(node);
    let decide = move || {
        // The pin may have been removed while the body was on its way, or while this waited.
        let directory = deciding.keyring.current();
        let partner = caller(&shown, &directory, deciding.clock.now())?;
        let speaker = Speaker::Channel(shown.fingerprint);
        Ok(checks::decide(
            &deciding, &directory, partner, speaker, &bytes,
        ))
    };
    let answered = decision::reach(&node.store, seat, decide);
    answered.await.map_err(refuse)?.outcome
}

fn caller<'a>(
    shown: &Shown,
    directory: &'a Directory,
    now: Timestamp,
) -> Result<&'a Partner, Fault> {
    tls::server::identify(directory, shown, now).map_err(|cause| {
        tracing::warn!(
            cause,
            "we refused a client's certificate, and close its connection"
        );
        Fault::new(
            FaultCode::NotPinned,
            "we no longer accept the certificate of this connection",
        )
    })
}

fn shown(request: &HttpRequest) -> Arc<Shown> {
    let shown = request.conn_data::<Arc<Shown>>();
    shown.map_or_else(|| Arc::new(Shown::new(&[])), Arc::clone)
}

pub(super) fn not_found() -> Fault {
    let detail = format_args!("this server takes GET {PING_PATH} and POST {MESSAGES_PATH}");
    Fault::new(FaultCode::NotFound, detail)
}

/// The request's path, without that of the URL that we publish.
pub(super) fn path_below<'a>(url: Option<&Endpoint>, request: &'a HttpRequest) -> &'a str {
    let base = url.map_or("", |url| url.url().path().trim_end_matches('/'));
    let path = request.path();
    path.strip_prefix(base)
        .filter(|rest| rest.starts_with("/v1/"))
        .unwrap_or(path)
}

pub(super) fn fault_response((id, fault): &Refusal, now: Timestamp) -> HttpResponse {
    let code = fault.code();
    let status =
        StatusCode::from_u16(code.http_status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let mut builder = HttpResponse::build(status);
    if code == FaultCode::RateLimited {
        builder.insert_header((
            header::RETRY_AFTER,
            if id.is_some() {
                rates::seconds_left(now)
            } else {
                1
            },
        ));
    }
    let mut response = builder
        .content_type(CONTENT_TYPE)
        .body(envelope::write_fault(id.as_deref(), now, fault));
    // Without an id, the body may be unread or the caller unwelcome.
    if id.is_none() {
        response
            .head_mut()
            .set_connection_type(ConnectionType::Close);
    }
    response
}
