//! Serving one of the demo's web sites.

use std::net::TcpListener;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use actix_web::dev::ServerHandle;
use actix_web::http::header;
use actix_web::{App, HttpResponse, HttpServer, rt, web};
use askama::Template;

use crate::failure::Failure;

const STYLE: &str = include_str!("../../assets/demo.css");

/// A web server on a thread of its own. It serves the demo's style sheet, and stops when dropped.
#[derive(Debug)]
pub(super) struct Website {
    handle: ServerHandle,
    thread: Option<JoinHandle<std::io::Result<()>>>,
}

impl Website {
    pub(super) fn start(
        listener: TcpListener,
        routes: impl Fn(&mut web::ServiceConfig) + Clone + Send + 'static,
    ) -> Result<Self, Failure> {
        let app = move || {
            App::new()
                .route("/demo.css", web::get().to(style))
                .configure(routes.clone())
        };
        let (started, handle) = mpsc::channel();
        let thread = thread::spawn(move || {
            rt::System::new().block_on(async move {
                let server = HttpServer::new(app)
                    .workers(1)
                    .disable_signals()
                    .listen(listener)?
                    .run();
                let _ = started.send(server.handle());
                server.await
            })
        });
        let handle = handle
            .recv()
            .map_err(|_| Failure::usage("a web server did not start"))?;
        Ok(Self {
            handle,
            thread: Some(thread),
        })
    }
}

impl Drop for Website {
    fn drop(&mut self) {
        // The order to stop is sent at once; the future only waits for it, as joining does.
        drop(self.handle.stop(false));
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

pub(super) fn page(template: &impl Template) -> HttpResponse {
    let Ok(html) = template.render() else {
        return HttpResponse::InternalServerError().finish();
    };
    HttpResponse::Ok()
        .content_type("text/html; charset=utf-8")
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .insert_header((
            header::CONTENT_SECURITY_POLICY,
            "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
        ))
        .body(html)
}

pub(super) fn see_other(location: &str) -> HttpResponse {
    HttpResponse::SeeOther()
        .insert_header((header::LOCATION, location))
        .finish()
}

async fn style() -> HttpResponse {
    HttpResponse::Ok()
        .content_type("text/css; charset=utf-8")
        .body(STYLE)
}
