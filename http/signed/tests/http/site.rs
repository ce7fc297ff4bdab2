//! A protected server that records what it is sent.

use std::net::TcpListener;
use std::sync::{Arc, Mutex, mpsc};

use actix_web::dev::{ServerHandle, Service as _};
use actix_web::{App, HttpServer, web};
use jiff::SignedDuration;
use tessera_delegation::{Authority, Grant, Principal, Proof, Prover, Tag, Trust, Validity};
use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{Clock, Endpoint, KeySpec, PrivateKey, Usage};
use tessera_signed_http::{Admitted, CallError, Channel, Client, Gate, Protect};
use tessera_store::Store;

pub(crate) struct Site {
    pub(crate) owner: TestSite,
    pub(crate) clock: Clock,
    pub(crate) store: Store,
    pub(crate) gate: Gate,
    pub(crate) authority: Authority,
    url: Endpoint,
    seen: Arc<Mutex<Vec<String>>>,
    server: ServerHandle,
}

impl Site {
    /// `/a/b` needs `(a b)`, and answers with the request's body and the chain.
    pub(crate) fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = Endpoint::parse(&format!("http://{}", listener.local_addr().unwrap())).unwrap();
        let (owner, store) = (TestSite::new("bank"), Store::in_memory().unwrap());
        let clock = Clock::fixed("2030-01-01T12:00:00Z".parse().unwrap());
        let authority = Authority::open(owner.keyring()).unwrap();
        let gate = Gate::new(authority.clone(), store.clone(), &url).clock(clock.clone());
        let seen = Arc::new(Mutex::new(Vec::new()));
        let (shared, log, socket) = (gate.clone(), Arc::clone(&seen), owner.path().join("socket"));
        let app = move || {
            let log = Arc::clone(&log);
            let protect = Protect::new(shared.clone(), |request| {
                Some(Tag::words(request.path().split('/').skip(1)))
            });
            App::new()
                .wrap(protect.body_limit(1000).attesting())
                .wrap_fn(move |request, inner| {
                    let sent = request
                        .headers()
                        .get("authorization")
                        .map_or("none", |value| value.to_str().unwrap());
                    log.lock().unwrap().push(sent.to_owned());
                    inner.call(request)
                })
                .default_service(web::to(async |admitted: Admitted, body: String| {
                    format!("{body}|{}", admitted.summary())
                }))
        };
        let (started, handle) = mpsc::channel();
        std::thread::spawn(move || {
            actix_web::rt::System::new().block_on(async move {
                let server = HttpServer::new(app)
                    .workers(1)
                    .disable_signals()
                    .on_connect(Channel::on_connect);
                #[cfg(unix)]
                let server = server
                    .listen_uds(std::os::unix::net::UnixListener::bind(socket).unwrap())
                    .unwrap();
                let server = server.listen(listener).unwrap().run();
                started.send(server.handle()).unwrap();
                server.await
            })
        });
        Self {
            owner,
            clock,
            store,
            gate,
            authority,
            url,
            seen,
            server: handle.recv().unwrap(),
        }
    }

    pub(crate) fn at(&self, path: &str) -> Endpoint {
        Endpoint::parse(&format!("{}{path}", self.url.origin())).unwrap()
    }

    pub(crate) fn key(&self) -> PrivateKey {
        self.owner
            .directory()
            .primary_key(Usage::Signing)
            .private_key()
            .clone()
    }

    pub(crate) fn draft(&self, to: &Principal, tag: &str) -> Grant {
        let hour = Validity::starting(self.clock.now(), SignedDuration::from_hours(1));
        Grant::new(&(&self.key()).into(), to, tag.parse().unwrap(), hour)
    }

    pub(crate) fn grant(&self, to: &Principal, tag: &str) -> Proof {
        self.draft(to, tag)
            .delegable(false)
            .sign(&self.key())
            .unwrap()
    }

    pub(crate) fn client(&self, name: &str, proofs: &[Proof]) -> Client {
        let mut prover = Prover::default();
        prover.control(key(name));
        proofs
            .iter()
            .for_each(|proof| prover.learn(&proof.verify().unwrap()).unwrap());
        Client::new(prover).clock(self.clock.clone())
    }

    pub(crate) fn revoke(&self, proof: &Proof) {
        Trust::load(self.owner.directory())
            .unwrap()
            .revoke(proof.links()[0].id)
            .unwrap();
        self.authority.reload().unwrap();
    }

    /// The `Authorization` headers since the last call.
    pub(crate) fn headers(&self) -> Vec<String> {
        std::mem::take(&mut self.seen.lock().unwrap())
    }

    pub(crate) fn schemes(&self) -> Vec<String> {
        self.headers()
            .iter()
            .map(|header| header.split(' ').next().unwrap().to_owned())
            .collect()
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        drop(self.server.stop(false));
    }
}

pub(crate) fn key(name: &str) -> PrivateKey {
    testing::key(name, KeySpec::Ed25519)
}

pub(crate) fn who(name: &str) -> Principal {
    Principal::from(&key(name))
}

/// The status and the reason code of a refusal.
pub(crate) fn refusal(error: CallError) -> String {
    let CallError::Status(reply) = error else {
        panic!("{error}")
    };
    format!(
        "{} {}",
        reply.status(),
        String::from_utf8_lossy(reply.body())
            .split(':')
            .next()
            .unwrap()
    )
}
