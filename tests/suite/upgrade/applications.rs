//! Applications as the release's manual has them. They compile against the release and against us.

use std::net::TcpListener;
use std::path::Path;
use std::thread;

use actix_web::cookie::Cookie;
use actix_web::{App, HttpRequest, HttpResponse, HttpServer, rt, web};
use asp_receiver::metering::Meter;
use asp_receiver::{Keyring, Receiver, SignedIn};
use sfi_issuer::{Issuer, Portal, Timestamp, User};
use tessera_keyring::Endpoint;
use tessera_store::{Event, Store};

pub(crate) fn run(name: &str, directory: &Path) {
    match name {
        "bank" => bank(directory),
        "planner" => planner(directory),
        "shop" => shop(directory),
        "busy-day" => busy_day(directory),
        _ => panic!("there is no application {name}"),
    }
}

/// Its cookie is the customer's name and the time of the sign-in, so sessions outlive the process.
fn bank(directory: &Path) {
    let issuer = Issuer::open(directory).unwrap();
    let portal = Portal::new(issuer, "/login", |request, _| async move {
        let session = request.cookie("portal")?;
        let (name, since) = session.value().split_once('~')?;
        let user = User::new(name, session.value(), since.parse().ok()?);
        Some(user.offer("email", format!("{name}@mail.example")))
    });
    let log_in = async |request: HttpRequest, name: web::Form<Vec<(String, String)>>| {
        let mut query = form_urlencoded::parse(request.query_string().as_bytes());
        let next = query.find(|(name, _)| name == "return_to");
        let session = format!("{}~{}", name[0].1, Timestamp::now());
        HttpResponse::SeeOther()
            .cookie(Cookie::new("portal", session))
            .insert_header(("location", next.map_or("/".into(), |it| it.1.into_owned())))
            .finish()
    };
    let log_out = async |portal: Portal, request: HttpRequest| {
        let session = request.cookie("portal").unwrap();
        portal.sign_out(session.value(), "/").await
    };
    serve(directory, move |config| {
        config
            .configure(portal.routes())
            .route("/login", web::get().to(async || "Please sign in"))
            .route("/login", web::post().to(log_in))
            .route("/logout", web::post().to(log_out))
            .route("/", web::get().to(async || "The bank"));
    });
}

fn planner(directory: &Path) {
    let receiver = Receiver::open(directory).unwrap();
    let page = async |user: SignedIn| {
        let email = user.attribute("email").unwrap_or("none");
        format!("{} {email}", user.subject())
    };
    serve(directory, move |config| {
        config
            .configure(receiver.routes())
            .route("/", web::get().to(page))
            .route("/plan", web::get().to(page));
    });
}

fn shop(directory: &Path) {
    let meter = Meter::open(directory).unwrap();
    let settings = Keyring::open(directory).unwrap().current();
    let visits = listen(settings.backchannel_url().unwrap());
    let _visits = meter.backchannel().start(visits).unwrap();
    serve(directory, move |config| {
        let report = web::resource("/report").wrap(meter.price(25));
        config.service(report.to(async || "The report"));
    });
}

/// Enough records for the trail to index them by token.
fn busy_day(directory: &Path) {
    let store = Store::open(Keyring::open(directory).unwrap().current().store_url()).unwrap();
    let work = || (0..65).for_each(|_| store.audit(Event::new("note", Timestamp::now())).unwrap());
    thread::scope(|scope| (0..64).for_each(|_| drop(scope.spawn(work))));
}

fn serve(directory: &Path, routes: impl Fn(&mut web::ServiceConfig) + Clone + Send + 'static) {
    let listener = listen(Keyring::open(directory).unwrap().current().url());
    let app = move || App::new().configure(routes.clone());
    rt::System::new().block_on(async {
        let server = HttpServer::new(app).workers(1).disable_signals();
        server.listen(listener).unwrap().run().await.unwrap();
    });
}

fn listen(url: &Endpoint) -> TcpListener {
    TcpListener::bind(("127.0.0.1", url.url().port().unwrap())).unwrap()
}
