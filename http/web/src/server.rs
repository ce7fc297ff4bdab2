//! Serving an actix-web application: in plain HTTP, over TLS or on a Unix socket.

use std::any::Any;
use std::io;
use std::net::TcpListener;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use actix_tls::accept::rustls_0_23::TlsStream;
use actix_web::body::MessageBody;
use actix_web::dev::{self, Extensions, ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::rt::{System, net::TcpStream};
use actix_web::{App, Error, HttpRequest, HttpServer};
use rustls::ServerConfig;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
const HEAD_TIMEOUT: Duration = Duration::from_secs(5);

/// An open socket, and how to serve on it.
#[derive(Debug)]
#[must_use]
pub struct Listener {
    socket: Socket,
    workers: Option<usize>,
    max_connections: usize,
    keep_alive: Duration,
    finish_within: Option<u64>,
}

#[derive(Debug)]
enum Socket {
    Plain(TcpListener),
    Tls(TcpListener, Box<ServerConfig>),
    #[cfg(unix)]
    Unix(std::os::unix::net::UnixListener),
}

/// A server that runs on threads of its own until this is dropped.
#[derive(Debug)]
#[must_use = "the server stops when this is dropped"]
pub struct Server {
    handle: dev::ServerHandle,
    finishes_on_drop: bool,
    thread: Option<JoinHandle<()>>,
}

struct ClientCertificate(Vec<u8>);

impl Listener {
    /// Plain HTTP.
    pub fn plain(listener: TcpListener) -> Self {
        Self::on(Socket::Plain(listener))
    }

    /// HTTP over TLS.
    pub fn tls(listener: TcpListener, config: ServerConfig) -> Self {
        Self::on(Socket::Tls(listener, Box::new(config)))
    }

    /// Plain HTTP on a Unix socket.
    #[cfg(unix)]
    pub fn unix(listener: std::os::unix::net::UnixListener) -> Self {
        Self::on(Socket::Unix(listener))
    }

    fn on(socket: Socket) -> Self {
        Self {
            socket,
            workers: None,
            max_connections: 25_000,
            keep_alive: Duration::from_secs(5),
            finish_within: None,
        }
    }

    /// So many threads, in place of one for each core.
    pub fn workers(mut self, count: usize) -> Self {
        self.workers = Some(count);
        self
    }

    /// The most connections that each thread holds.
    pub fn max_connections(mut self, count: usize) -> Self {
        self.max_connections = count;
        self
    }

    /// How long an idle connection stays open.
    pub fn keep_alive(mut self, time: Duration) -> Self {
        self.keep_alive = time;
        self
    }

    /// Gives the requests in progress so long to finish, even if the server is only dropped.
    pub fn finish_within(mut self, seconds: u64) -> Self {
        self.finish_within = Some(seconds);
        self
    }

    /// Serves on threads of its own, and returns once that has begun or failed.
    pub fn serve<T, B>(
        self,
        name: &'static str,
        app: impl Fn() -> App<T> + Clone + Send + 'static,
    ) -> io::Result<Server>
    where
        T: ServiceFactory<ServiceRequest, Config = (), Error = Error, InitError = ()> + 'static,
        T: ServiceFactory<ServiceRequest, Response = ServiceResponse<B>>,
        B: MessageBody + 'static,
    {
        let finishes_on_drop = self.finish_within.is_some();
        let (started, outcome) = mpsc::channel();
        let serve = async move || {
            let mut server = HttpServer::new(app)
                .on_connect(note_certificate)
                .tcp_nodelay(true)
                .max_connections(self.max_connections)
                .keep_alive(self.keep_alive)
                .tls_handshake_timeout(HANDSHAKE_TIMEOUT)
                .client_request_timeout(HEAD_TIMEOUT)
                .shutdown_timeout(self.finish_within.unwrap_or(30))
                .disable_signals();
            if let Some(count) = self.workers {
                server = server.workers(count);
            }
            let server = match self.socket {
                Socket::Plain(listener) => server.listen(listener),
                Socket::Tls(listener, config) => server.listen_rustls_0_23(listener, *config),
                #[cfg(unix)]
                Socket::Unix(listener) => server.listen_uds(listener),
            };
            let server = match server {
                Ok(server) => server.run(),
                Err(error) => return drop(started.send(Err(error))),
            };
            _ = started.send(Ok(server.handle()));
            if let Err(error) = server.await {
                tracing::error!(server = name, %error, "the server has failed");
            }
        };
        let thread = thread::Builder::new().name(name.into());
        let thread = thread.spawn(move || System::new().block_on(serve()))?;
        Ok(Server {
            handle: outcome.recv().map_err(io::Error::other)??,
            finishes_on_drop,
            thread: Some(thread),
        })
    }
}

impl Server {
    /// Takes no more connections, and does not wait for the requests in progress to be answered.
    pub fn drain(&self) {
        // The order is sent at once; the future only waits for it, as `wait` does.
        drop(self.handle.stop(true));
    }

    /// Returns when the server has stopped.
    pub fn wait(&mut self) {
        if let Some(thread) = self.thread.take() {
            _ = thread.join();
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        drop(self.handle.stop(self.finishes_on_drop));
        self.wait();
    }
}

/// The certificate, in DER, that the request's TLS client proved to be its own. Empty if none.
pub fn client_certificate(request: &HttpRequest) -> &[u8] {
    let shown = request.conn_data::<ClientCertificate>();
    shown.map_or(&[], |shown| &shown.0)
}

fn note_certificate(connection: &dyn Any, data: &mut Extensions) {
    let stream = connection.downcast_ref::<TlsStream<TcpStream>>();
    if let Some(leaf) = stream.and_then(|stream| stream.get_ref().1.peer_certificates()?.first()) {
        data.insert(ClientCertificate(leaf.to_vec()));
    }
}
