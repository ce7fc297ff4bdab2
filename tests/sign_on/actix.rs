//! The actix-web adapters.

use actix_web::http::Method;
use actix_web::http::header::{COOKIE, HeaderValue, LOCATION, SET_COOKIE};
use actix_web::test::{TestRequest, call_service, init_service, read_body};
use actix_web::{App, HttpResponse, web};
use asp_receiver::{Request, SignedIn};
use sfi_issuer::Portal;

use crate::world::*;

fn page(path: &str) -> TestRequest {
    TestRequest::get()
        .uri(path)
        .insert_header(("accept", "text/html"))
}

async fn name(user: SignedIn) -> String {
    user.attribute("name").unwrap().to_owned()
}

#[actix_web::test]
async fn the_middleware_and_the_extractor_each_protect_a_page() {
    let world = World::new();
    let receiver = &world.acme.receiver;
    let public = async |user: Option<SignedIn>| user.is_some().to_string();
    let private = web::scope("/private").wrap(receiver.protect());
    let app = App::new()
        .configure(receiver.routes())
        .route("/public", web::get().to(public))
        .route("/name", web::get().to(name))
        .service(private.default_service(web::to(async || "alice")));
    let app = init_service(app).await;

    // Another application's cookie, in Latin-1.
    let cookies = [
        b"caf\xe9=1; ",
        session_cookie(&world.signed_on("alice")).as_bytes(),
    ]
    .concat();
    let cookies = (COOKIE, HeaderValue::from_bytes(&cookies).unwrap());
    for path in ["/name", "/private/x"] {
        let response = call_service(&app, page(path).to_request()).await;
        assert_eq!(response.status(), 303);
        let response = call_service(&app, TestRequest::get().uri(path).to_request()).await;
        assert_eq!(response.status(), 401);
        let request = page(path).insert_header(cookies.clone()).to_request();
        assert_eq!(read_body(call_service(&app, request).await).await, "alice");
    }
    let anonymous = call_service(&app, page("/public").to_request()).await;
    assert_eq!(read_body(anonymous).await, "false");
    let request = page("/public").insert_header(cookies).to_request();
    assert_eq!(read_body(call_service(&app, request).await).await, "true");
}

#[actix_web::test]
async fn around_a_whole_app_the_middleware_answers_our_paths_and_forbids_caching() {
    let world = World::new();
    let cached = async |path: web::Path<(String, String)>| {
        HttpResponse::Ok()
            .insert_header(("cache-control", path.0.as_str()))
            .content_type(format!("text/{}", path.1))
            .finish()
    };
    let app = App::new()
        .wrap(world.acme.receiver.protect())
        .route("/{caching}/{kind}", web::get().to(cached))
        .default_service(web::to(async || "secret"));
    let app = init_service(app).await;

    let response = call_service(&app, page("/tessera/login").to_request()).await;
    assert_eq!(response.status(), 303);
    assert!(response.headers().contains_key(SET_COOKIE));

    let cookie = session_cookie(&world.signed_on("alice"));
    for (path, caching) in [
        ("/", "no-store"),
        ("/private/html", "no-store"),
        ("/public/html", "no-store"),
        ("/private/css", "no-store"),
        ("/public/css", "public"),
    ] {
        let request = page(path).insert_header((COOKIE, &*cookie)).to_request();
        let response = call_service(&app, request).await;
        assert_eq!(response.headers().get("cache-control").unwrap(), caching);
    }
}

#[actix_web::test]
async fn a_body_over_the_limit_gets_413_whether_declared_or_not() {
    let world = World::new();
    let app = init_service(App::new().configure(world.acme.receiver.routes())).await;
    let post = || TestRequest::post().uri("/tessera/acs");
    let declared = post().insert_header(("content-length", "9000000000"));
    let understated = post()
        .set_payload(vec![b'a'; Request::MAX_BODY + 1])
        .insert_header(("content-length", "1"));
    for request in [declared, understated] {
        assert_eq!(call_service(&app, request.to_request()).await.status(), 413);
    }
}

#[actix_web::test]
async fn the_portal_asks_its_application_who_is_signed_in() {
    let world = World::new();
    let alice = world.user("alice");
    let known = alice.clone();
    let portal = Portal::new(world.bank.issuer.clone(), "/login", move |request, to| {
        assert!(to.name() == "acme" && to.releases("name") && !to.releases("salary"));
        let user = request
            .headers()
            .contains_key(COOKIE)
            .then(|| known.clone());
        async { user }
    });
    let sign_out = async |portal: Portal| portal.sign_out("session of alice", "//evil").await;
    let app = App::new()
        .configure(portal.routes())
        .route("/logout", web::post().to(sign_out));
    let app = init_service(app).await;

    let response = call_service(&app, page("/tessera/go/acme").to_request()).await;
    assert_eq!(
        response.headers().get(LOCATION).unwrap(),
        "https://bank.example/login?return_to=%2Ftessera%2Fgo%2Facme%3Fafter_login%3D1"
    );
    let link = || page("/tessera/go/acme").insert_header((COOKIE, "a=b"));
    for (request, status) in [
        (link().insert_header(("sec-fetch-dest", "image")), 403),
        (link().insert_header(("content-length", "9000000")), 413),
        (link().method(Method::POST), 405),
        (link().uri("/tessera/go/nobody"), 404),
    ] {
        let response = call_service(&app, request.to_request()).await;
        assert_eq!(response.status(), status);
    }
    assert_eq!(world.live_user("alice"), None);
    let request = link();
    assert_eq!(call_service(&app, request.to_request()).await.status(), 200);
    assert!(world.live_user("alice").is_some());
    assert_eq!(portal.hand_off("acme", alice.clone()).await.status(), 200);
    assert_eq!(portal.hand_off("nobody", alice.clone()).await.status(), 500);
    world.wait(1);

    let response = call_service(&app, TestRequest::post().uri("/logout").to_request()).await;
    let frames = String::from_utf8(read_body(response).await.into()).unwrap();
    let (_, round) = frames.split_once("?round=").unwrap();
    let round = round.split_once('&').unwrap().0;
    let leave = page(&format!("/tessera/signing-out?round={round}&step=leave"));
    let response = call_service(&app, leave.to_request()).await;
    assert_eq!(
        response.headers().get(LOCATION).unwrap(),
        "https://bank.example/"
    );
    assert_eq!(world.live_user("alice"), None);
    assert_eq!(
        portal.hand_off("acme", alice).await.header("location"),
        Some("https://bank.example/login?return_to=%2F&fresh=1")
    );
}
