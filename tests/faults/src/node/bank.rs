//! A portal that takes the cookie `customer=ID` for a sign-in.

use actix_web::error::ErrorServiceUnavailable;
use actix_web::{HttpRequest, web};
use backchannel::{Message, Outbox, Server, xml::Writer};
use sfi_issuer::{Issuer, Portal, Reply, User};

use super::Parts;
use crate::Fallible;

pub(super) fn operations(parts: &Parts) -> Server {
    parts.server().for_user(parts.holdings.clone(), |_, user| {
        let mut xml = Writer::new();
        xml.open("Holdings", &[]).leaf("owner", &[], user).leaf(
            "funds",
            &[],
            "Global Equity 60%, Bonds 40%",
        );
        Ok(backchannel::Reply::xml(xml.finish()?))
    })
}

pub(super) fn site(parts: &Parts) -> impl Fn(&mut web::ServiceConfig) + Clone + Send + use<> {
    let clock = parts.clock.clone();
    let issuer = Issuer::new(parts.keyring.clone(), parts.store.clone()).with_clock(clock.clone());
    let portal = Portal::new(issuer, "/login", move |request, _| {
        let id = customer(&request);
        let user = User::new(&id, &id, clock.now())
            .offer("name", &id)
            .offer("email", format!("{id}@mail.example"));
        async move { (!id.is_empty()).then_some(user) }
    });
    move |config| {
        config
            .configure(portal.routes())
            .route("/close", web::post().to(close_account))
            .route("/logout", web::post().to(logout));
    }
}

/// Answers once the push is in the outbox. Its id is the customer's.
async fn close_account(
    parts: web::Data<Parts>,
    portal: Portal,
    request: HttpRequest,
) -> actix_web::Result<String> {
    let id = customer(&request);
    let push = move || -> Fallible<String> {
        let subject = portal.issuer().subject("provider", &id)?;
        let closed = Message::new("closed").id(id).subject(subject);
        let outbox = Outbox::new(parts.store.clone());
        Ok(outbox.push("provider", &closed.body("<Closed/>"), parts.clock.now())?)
    };
    web::block(push).await?.map_err(ErrorServiceUnavailable)
}

async fn logout(portal: Portal, request: HttpRequest) -> Reply {
    portal.sign_out(&customer(&request), "/").await
}

fn customer(request: &HttpRequest) -> String {
    let cookie = request.headers().get("cookie");
    let id = cookie.and_then(|cookie| cookie.to_str().ok()?.strip_prefix("customer="));
    id.unwrap_or_default().to_owned()
}
