//! An application behind a gateway or a back channel, which outlives the upgrade.

use std::collections::BTreeMap;
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use actix_web::{App, HttpRequest, HttpServer, rt, web};

/// A request's headers, and its body under the name `body`.
pub(super) type Seen = BTreeMap<String, String>;

pub(super) struct Upstream {
    pub(super) url: String,
    seen: Arc<Mutex<Vec<Seen>>>,
}

impl Upstream {
    /// Each answer names the user and counts the requests, so that no two are alike.
    pub(super) fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let seen = Arc::<Mutex<Vec<Seen>>>::default();
        let log = Arc::clone(&seen);
        let answer = move |request: HttpRequest, body: String| {
            let headers = request.headers().iter();
            let headers = headers.map(|(name, it)| (name.to_string(), it.to_str().unwrap().into()));
            let request: Seen = headers.chain([("body".into(), body)]).collect();
            let user = request.get("tessera-user").cloned().unwrap_or_default();
            let mut log = log.lock().unwrap();
            log.push(request);
            std::future::ready(format!(
                "<Answer><whom>{user} {}</whom></Answer>",
                log.len()
            ))
        };
        let app = move || App::new().default_service(web::to(answer.clone()));
        std::thread::spawn(move || {
            let server = HttpServer::new(app).workers(1).disable_signals();
            rt::System::new().block_on(async { server.listen(listener).unwrap().run().await })
        });
        Self { url, seen }
    }

    pub(super) fn seen(&self) -> Vec<Seen> {
        self.seen.lock().unwrap().clone()
    }

    pub(super) fn last(&self, header: &str) -> String {
        self.seen().pop().unwrap().remove(header).unwrap()
    }
}
