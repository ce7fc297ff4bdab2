//! Sockets and threads: one thread accepts, and each worker serves its connections alone.

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, TcpListener};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::runtime::{Builder, Handle};
use tokio::sync::{Semaphore, watch};
use tokio_rustls::TlsAcceptor;

use crate::gateway::Service;
use crate::proxy::{BUFFER, Socket};
use crate::{cleanup, dispatch, forward_auth};

const MAX_CONNECTIONS: usize = 10_000;
/// For session checks and the form. Messages are judged on other threads, so a flood takes none.
const BLOCKING_THREADS: usize = 64;
/// For a TLS handshake, for a request's head, and between requests.
const TIME_TO_ASK: Duration = Duration::from_secs(30);
const TIME_TO_READ: Duration = Duration::from_secs(60);
const TIME_TO_FINISH: Duration = Duration::from_secs(5);

/// Dropping it stops accepting, lets requests in flight finish, and ends the threads.
#[derive(Debug)]
pub(crate) struct Server {
    stop: watch::Sender<()>,
    threads: Vec<JoinHandle<()>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Interface {
    Public,
    ForwardAuth,
}

#[derive(Clone, Copy)]
pub(crate) struct Peer {
    pub(crate) address: IpAddr,
    pub(crate) worker: usize,
}

#[derive(Clone)]
struct Worker {
    runtime: Handle,
    /// Each request holds a clone until its response is sent.
    in_flight: std::sync::Weak<()>,
}

struct Connection {
    service: Arc<Service>,
    interface: Interface,
    peer: Peer,
    in_flight: std::sync::Weak<()>,
}

impl Server {
    pub(crate) fn start(
        service: &Arc<Service>,
        listeners: Vec<(TcpListener, Interface)>,
    ) -> io::Result<Self> {
        let mut server = Self {
            stop: watch::Sender::new(()),
            threads: Vec::new(),
        };
        let workers = (0..service.config.workers).map(|_| {
            let admission = service.admission.clone();
            server.spawn("gateway-worker", move || admission.is_idle())
        });
        let workers: Arc<[Worker]> = workers.collect::<io::Result<_>>()?;
        let acceptor = server.spawn("gateway-accept", || true)?.runtime;
        let _inside = acceptor.enter();
        for (listener, interface) in listeners {
            listener.set_nonblocking(true)?;
            let listener = tokio::net::TcpListener::from_std(listener)?;
            tokio::spawn(accept(
                listener,
                interface,
                Arc::clone(service),
                Arc::clone(&workers),
            ));
        }
        cleanup::start(service);
        Ok(server)
    }

    /// Once told to stop, the thread goes on until its requests are answered and it `may_end`.
    fn spawn(
        &mut self,
        name: &str,
        may_end: impl Fn() -> bool + Send + 'static,
    ) -> io::Result<Worker> {
        let runtime = Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(BLOCKING_THREADS)
            .build()?;
        let (in_flight, mut stop) = (Arc::new(()), self.stop.subscribe());
        let worker = Worker {
            runtime: runtime.handle().clone(),
            in_flight: Arc::downgrade(&in_flight),
        };
        let run = move || {
            runtime.block_on(async {
                _ = stop.changed().await;
                let deadline = Instant::now() + TIME_TO_FINISH;
                let is_busy = || Arc::strong_count(&in_flight) > 1 || !may_end();
                while is_busy() && Instant::now() < deadline {
                    tokio::time::sleep(Duration::from_millis(20)).await;
                }
            });
            runtime.shutdown_timeout(TIME_TO_FINISH);
        };
        self.threads
            .push(thread::Builder::new().name(name.into()).spawn(run)?);
        Ok(worker)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop.send_replace(());
        for thread in self.threads.drain(..) {
            _ = thread.join();
        }
    }
}

async fn accept(
    listener: tokio::net::TcpListener,
    interface: Interface,
    service: Arc<Service>,
    workers: Arc<[Worker]>,
) {
    let room = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    for (index, worker) in workers.iter().enumerate().cycle() {
        let place = Arc::clone(&room).acquire_owned().await;
        let accepted = listener.accept().await;
        let (stream, address) =
            match accepted.and_then(|(stream, address)| Ok((stream.into_std()?, address))) {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!(%error, "a connection was not accepted");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
        let peer = Peer {
            address: address.ip(),
            worker: index,
        };
        let connection = Connection {
            service: Arc::clone(&service),
            interface,
            peer,
            in_flight: worker.in_flight.clone(),
        };
        worker.runtime.spawn(async move {
            let _place = place;
            if let Err(error) = connection.open(stream).await {
                tracing::debug!(%address, %error, "a connection ended badly");
            }
        });
    }
}

impl Connection {
    async fn open(self, stream: std::net::TcpStream) -> io::Result<()> {
        let socket = Socket::new(TcpStream::from_std(stream)?, TIME_TO_READ);
        match self
            .service
            .config
            .tls
            .clone()
            .filter(|_| self.interface == Interface::Public)
        {
            None => self.serve(socket).await,
            Some(tls) => {
                let handshake = TlsAcceptor::from(tls).accept(socket);
                self.serve(tokio::time::timeout(TIME_TO_ASK, handshake).await??)
                    .await
            }
        }
    }

    async fn serve(
        self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    ) -> io::Result<()> {
        let this = &self;
        let service = service_fn(|request: hyper::Request<Incoming>| async move {
            let in_flight = this.in_flight.upgrade().unwrap_or_default();
            let mut response = match this.interface {
                Interface::Public => dispatch::answer(&this.service, this.peer, request).await,
                Interface::ForwardAuth => {
                    forward_auth::answer(
                        &this.service,
                        this.peer,
                        request.uri().path(),
                        request.headers(),
                    )
                    .await
                }
            };
            response.body_mut().count_in(in_flight);
            Ok::<_, Infallible>(response)
        });
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(TIME_TO_ASK)
            .max_buf_size(BUFFER)
            .serve_connection(TokioIo::new(stream), service)
            .with_upgrades()
            .await
            .map_err(io::Error::other)
    }
}
