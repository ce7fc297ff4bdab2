//! Serving one of the demo's web sites.

use std::net::TcpListener;

use actix_web::http::header;
use actix_web::middleware::from_fn;
use actix_web::{App, HttpResponse, HttpServer, web};
use askama::Template;
use tessera_web::{ServerThread, Stop};

use super::problem::{self, WayBack};
use super::stage::Stage;
use crate::failure::Failure;

const STYLE: &str = include_str!("../../assets/demo.css");
const SCRIPT: &str = include_str!("../../assets/demo.js");

/// A web server on a thread of its own. It adds what all the demo's sites share, and stops when dropped.
#[derive(Debug)]
pub(super) struct Website {
    _server: ServerThread,
}

impl Website {
    pub(super) fn start(
        listener: TcpListener,
        stage: &Stage,
        routes: impl Fn(&mut web::ServiceConfig) + Clone + Send + 'static,
    ) -> Result<Self, Failure> {
        let way_back = WayBack(format!("{}/", stage.bank.url()));
        let app = move || {
            App::new()
                .app_data(way_back.clone())
                .wrap(from_fn(problem::refuse_foreign_forms))
                .wrap(from_fn(problem::explain))
                .route("/demo.css", web::get().to(|| asset("text/css", STYLE)))
                .route(
                    "/demo.js",
                    web::get().to(|| asset("text/javascript", SCRIPT)),
                )
                .configure(routes.clone())
        };
        let server = ServerThread::start("demo", Stop::Abort, move || {
            let server = HttpServer::new(app).workers(1).disable_signals();
            Ok(server.listen(listener)?.run())
        });
        Ok(Self {
            _server: server.map_err(Failure::usage)?,
        })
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

async fn asset(kind: &str, text: &'static str) -> HttpResponse {
    HttpResponse::Ok()
        .content_type(format!("{kind}; charset=utf-8"))
        .body(text)
}
