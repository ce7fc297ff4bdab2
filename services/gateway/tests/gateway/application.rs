//! Applications to put behind the gateway.

use std::convert::Infallible;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use base64::prelude::*;
use http_body_util::BodyExt as _;
use hyper::body::Incoming;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;

pub(crate) type Seen = Request<String>;

pub(crate) struct Application {
    pub(crate) url: String,
    seen: Arc<Mutex<Vec<Seen>>>,
}

impl Application {
    pub(crate) fn plain() -> Self {
        Self::start(|_| answer(200, &[], "hello"))
    }

    pub(crate) fn start(serve: impl Fn(&Seen) -> Response<String> + Send + Sync + 'static) -> Self {
        Self::with_tls(None, serve)
    }

    pub(crate) fn with_tls(
        tls: Option<Arc<rustls::ServerConfig>>,
        serve: impl Fn(&Seen) -> Response<String> + Send + Sync + 'static,
    ) -> Self {
        let seen = Arc::<Mutex<Vec<Seen>>>::default();
        let (serve, record) = (Arc::new(serve), Arc::clone(&seen));
        let service = hyper::service::service_fn(move |request: Request<Incoming>| {
            let (serve, record) = (Arc::clone(&serve), Arc::clone(&record));
            async move {
                let (mut head, body) = request.into_parts();
                let body = body.collect().await.unwrap_or_default();
                head.headers
                    .extend(body.trailers().cloned().unwrap_or_default());
                let request = Request::from_parts(
                    head,
                    String::from_utf8_lossy(&body.to_bytes()).into_owned(),
                );
                let response = serve(&request);
                record.lock().unwrap().push(request);
                Ok::<_, Infallible>(response)
            }
        });
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = on_sockets(move |socket| {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()
                .unwrap();
            runtime.block_on(async {
                socket.set_nonblocking(true).unwrap();
                let socket = tokio::net::TcpStream::from_std(socket).unwrap();
                let http = hyper::server::conn::http1::Builder::new();
                match tls.clone().map(tokio_rustls::TlsAcceptor::from) {
                    None => {
                        _ = http
                            .serve_connection(TokioIo::new(socket), service.clone())
                            .await
                    }
                    Some(tls) => {
                        if let Ok(socket) = tls.accept(socket).await {
                            _ = http
                                .serve_connection(TokioIo::new(socket), service.clone())
                                .await;
                        }
                    }
                }
            });
        });
        Self {
            url: url.replace("http", scheme),
            seen,
        }
    }

    pub(crate) fn seen(&self) -> Vec<Seen> {
        self.seen.lock().unwrap().clone()
    }

    pub(crate) fn last(&self) -> Seen {
        self.seen().pop().expect("the application saw no request")
    }
}

/// Serves each connection on a thread of its own, and gives the URL.
pub(crate) fn on_sockets(serve: impl Fn(TcpStream) + Clone + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            let serve = serve.clone();
            thread::spawn(move || serve(socket));
        }
    });
    url
}

/// Reads to the blank line, and no further.
pub(crate) fn read_head(socket: &mut impl Read) -> String {
    let (mut head, mut byte) = (Vec::new(), [0]);
    while !head.ends_with(b"\r\n\r\n") && socket.read(&mut byte).is_ok_and(|n| n == 1) {
        head.push(byte[0]);
    }
    String::from_utf8_lossy(&head).into_owned()
}

pub(crate) fn write(socket: &mut impl Write, text: &str) {
    socket.write_all(text.as_bytes()).unwrap();
}

pub(crate) fn answer(status: u16, headers: &[(&str, &str)], body: &str) -> Response<String> {
    let response = Response::builder()
        .status(status)
        .header("content-type", "text/html");
    let response = headers.iter().fold(response, |response, (name, value)| {
        response.header(*name, *value)
    });
    response.body(body.to_owned()).unwrap()
}

pub(crate) fn header<'s>(seen: &'s Seen, name: &str) -> &'s str {
    seen.headers()
        .get(name)
        .map_or("", |value| value.to_str().unwrap())
}

pub(crate) fn basic(seen: &Seen) -> (String, String) {
    let encoded = header(seen, "authorization")
        .strip_prefix("Basic ")
        .unwrap();
    let pair = String::from_utf8(BASE64_STANDARD.decode(encoded).unwrap()).unwrap();
    let (user, password) = pair.split_once(':').unwrap();
    (user.to_owned(), password.to_owned())
}
