//! The gateway. It is careless on purpose: it asks for any rows, with any grant it is told to show.

use actix_web::{HttpResponse, web};
use backchannel::{Client, Message};
use tessera_delegation::{Authority, Principal, Proof, Tag};
use tessera_signed_http::{Admitted, Gate, Protect};
use tessera_xml::{Document, Writer};

use crate::Outcome;
use crate::organisation::Organisation;
use crate::website::blocking;

/// A customer's leave for the gateway to read that customer's rows while it quotes that customer.
pub(super) struct Mandate {
    pub(super) login: &'static str,
    pub(super) customer: Principal,
    pub(super) proof: Proof,
}

struct Gateway {
    ledger: Client,
    mandates: Vec<Mandate>,
}

/// What being served as a customer requires.
pub(super) fn tag(customer: &str) -> Tag {
    Tag::words(["gateway", customer])
}

pub(super) fn routes(
    side: &Organisation,
    mandates: Vec<Mandate>,
) -> Outcome<impl Fn(&mut web::ServiceConfig) + Clone + Send + use<>> {
    let gate = Gate::new(
        Authority::open(side.keyring().clone())?,
        side.store().clone(),
        side.directory().url(),
    );
    let gateway = web::Data::new(Gateway {
        ledger: Client::new(side.keyring().clone()),
        mandates,
    });
    Ok(move |config: &mut web::ServiceConfig| {
        let protect = Protect::new(gate.clone(), |request| {
            request.match_info().get("customer").map(tag)
        });
        config.service(
            web::resource("/as/{customer}/rows/{owner}/with/{holder}")
                .app_data(gateway.clone())
                .get(rows)
                .wrap(protect),
        );
    })
}

async fn rows(
    _: Admitted,
    gateway: web::Data<Gateway>,
    path: web::Path<(String, String, String)>,
) -> actix_web::Result<HttpResponse> {
    let (customer, owner, holder) = path.into_inner();
    let query = move || gateway.query(&customer, &owner, &holder);
    let outcome = blocking(move || Ok(query().map_err(|error| error.to_string()))).await?;
    let mut response = if outcome.is_ok() {
        HttpResponse::Ok()
    } else {
        HttpResponse::Forbidden()
    };
    Ok(response
        .content_type("text/plain; charset=utf-8")
        .body(outcome.unwrap_or_else(|refusal| refusal)))
}

impl Gateway {
    fn query(&self, customer: &str, owner: &str, holder: &str) -> Outcome<String> {
        let mandate = |login| {
            self.mandates
                .iter()
                .find(|mandate| mandate.login == login)
                .ok_or("no such customer")
        };
        let (quoting, proof) = (
            mandate(customer)?.customer.to_sexp().transport(),
            mandate(holder)?.proof.to_string(),
        );
        let mut xml = Writer::new();
        xml.leaf(
            "Select",
            &[
                ("customer", owner),
                ("quoting", &quoting),
                ("proof", &proof),
            ],
            "",
        );
        let reply = self
            .ledger
            .call("ledger", &Message::new("rows").body(xml.finish()?))?;
        let document = Document::parse(reply.body().unwrap_or_default().as_bytes())?;
        let rows = document
            .root()
            .children_named("", "row")
            .map(|row| row.text())
            .collect::<Result<Vec<_>, _>>()?;
        Ok(format!(
            "{}\n\n{}",
            rows.join("\n"),
            document.root().child("", "chain")?.text()?
        ))
    }
}
