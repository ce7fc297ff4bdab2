//! An application behind `tessera backchannel serve`.

use std::net::TcpListener;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use actix_web::dev::ServerHandle;
use actix_web::{App, HttpRequest, HttpServer, rt, web};

pub(super) struct Upstream {
    pub(super) url: String,
    deliveries: Arc<Mutex<Vec<Delivery>>>,
    handle: ServerHandle,
}

/// One arrival of a push.
#[derive(Clone, Debug)]
pub(super) struct Delivery {
    pub(super) key: String,
    pub(super) in_doubt: bool,
    pub(super) whom: String,
    pub(super) body: String,
}

impl Upstream {
    /// It takes `delay` between the effect of a push and its answer.
    pub(super) fn start(delay: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let deliveries = Arc::<Mutex<Vec<Delivery>>>::default();
        let ledger = deliveries.clone();
        let answer = move |request: HttpRequest, body: String| {
            let header = |name| {
                request
                    .headers()
                    .get(name)
                    .map(|value| value.to_str().unwrap().to_owned())
            };
            let whom = header("tessera-user")
                .or(header("tessera-subject"))
                .unwrap();
            let reply = format!("<Answer><whom>{whom}</whom><secret/></Answer>");
            if let Some(key) = header("idempotency-key") {
                let in_doubt = header("tessera-in-doubt").unwrap().parse().unwrap();
                ledger.lock().unwrap().push(Delivery {
                    key,
                    in_doubt,
                    whom,
                    body,
                });
            }
            async move {
                rt::time::sleep(delay).await;
                reply
            }
        };
        let (started, handle) = mpsc::channel();
        std::thread::spawn(move || {
            rt::System::new().block_on(async {
                let app = move || App::new().default_service(web::to(answer.clone()));
                let server = HttpServer::new(app)
                    .workers(1)
                    .disable_signals()
                    .listen(listener)
                    .unwrap()
                    .run();
                started.send(server.handle()).unwrap();
                server.await
            })
        });
        Self {
            url,
            deliveries,
            handle: handle.recv().unwrap(),
        }
    }

    pub(super) fn deliveries(&self) -> Vec<Delivery> {
        self.deliveries.lock().unwrap().clone()
    }
}

impl Drop for Upstream {
    fn drop(&mut self) {
        drop(self.handle.stop(false));
    }
}
