//! A provider with priced routes.

use std::convert::Infallible;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;

use actix_web::dev::ServerHandle;
use actix_web::{App, HttpResponse, HttpServer, rt, web};
use asp_receiver::metering::{Meter, Paid};
use backchannel::Running;
use tessera_circulator::{Bought, Request, Wallet, WalletError};
use tessera_keyring::Clock;
use tessera_keyring::testing::TestSite;
use tessera_store::Store;

pub(crate) struct Shop {
    pub(crate) url: String,
    pub(crate) store: Store,
    pub(crate) visits: Option<Running>,
    runs: Arc<AtomicUsize>,
    web: ServerHandle,
    pub(crate) site: TestSite,
}

impl Shop {
    pub(crate) fn open(name: &str, bank: &TestSite, store: Store, clock: &Clock) -> Self {
        let (site, listener, back) = crate::town::site(name);
        bank.pin(&site);
        site.pin(bank);
        bank.set(
            &format!("partners.{name}.backchannel.operations"),
            r#"["metering.ask"]"#,
        );
        site.set(
            "partners.bank.backchannel.operations",
            r#"["metering.visit"]"#,
        );

        let store = store.belonging_to(site.directory().store_url());
        let meter = Meter::new(site.keyring(), store.clone())
            .unwrap()
            .with_clock(clock.clone());
        let visits = Some(meter.backchannel().start(back).unwrap());
        let runs = Arc::new(AtomicUsize::new(0));
        let (counter, (started, handle)) = (web::Data::from(runs.clone()), mpsc::channel());
        let app = move || {
            App::new()
                .app_data(counter.clone())
                .configure(|config| routes(config, &meter))
        };
        thread::spawn(move || {
            rt::System::new().block_on(async move {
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
            url: site.directory().url().origin(),
            store,
            visits,
            runs,
            web: handle.recv().unwrap(),
            site,
        }
    }

    pub(crate) fn request(&self, path: &str) -> Request {
        Request::get(&format!("{}{path}", self.url)).unwrap()
    }

    pub(crate) fn sell(&self, wallet: &Wallet, path: &str) -> Result<Bought, WalletError> {
        wallet.buy(&self.request(path), 100)
    }

    /// `paid`, or the reason why not.
    pub(crate) fn outcome(&self, wallet: &Wallet, path: &str) -> String {
        match self.sell(wallet, path) {
            Ok(bought) => {
                if bought.status == 200 && bought.charged > Some(0) {
                    "paid".into()
                } else {
                    format!("{bought:?}")
                }
            }
            Err(error) => error.reason().to_owned(),
        }
    }

    /// Is paid, and its reply is lost on the way.
    pub(crate) fn lose_reply(&self, wallet: &Wallet, path: &str) {
        let lost = wallet.buy_and_keep(&self.request(path), 100, |_| {
            Err(std::io::Error::other("lost"))
        });
        assert!(matches!(lost, Err(WalletError::Undelivered(_))), "{lost:?}");
    }

    /// How often `/report` has run.
    pub(crate) fn runs(&self) -> usize {
        self.runs.load(SeqCst)
    }
}

impl Drop for Shop {
    fn drop(&mut self) {
        drop(self.web.stop(false));
    }
}

fn routes(config: &mut web::ServiceConfig, meter: &Meter) {
    let large = async |paid: Paid| format!("{}{}", " ".repeat(2_000_000), paid.is_retry());
    config
        .route("/free", web::get().to(async || "free"))
        .service(web::resource("/report").wrap(meter.price(25)).to(report))
        .service(
            web::resource("/quote")
                .wrap(meter.price(3))
                .to(async |paid: Paid| paid.subject().to_owned()),
        )
        .service(
            web::resource("/broken")
                .wrap(meter.price(25))
                .to(HttpResponse::InternalServerError),
        )
        .service(web::resource("/large").wrap(meter.price(25)).to(large))
        .service(
            web::scope("/cheap")
                .wrap(meter.price(25))
                .service(web::resource("/dear").wrap(meter.price(100)).to(report)),
        );
}

async fn report(
    runs: web::Data<AtomicUsize>,
    body: web::Bytes,
) -> Result<HttpResponse, Infallible> {
    let run = runs.fetch_add(1, SeqCst) + 1;
    let mut response = HttpResponse::Ok();
    response
        .insert_header(("x-run", run))
        .insert_header(("set-cookie", "session=1"));
    Ok(response.body([&[0xff][..], &body].concat()))
}
